/** What a simulation runs, and what must hold once it has settled. `truth` has the events of each source. */
import assert from "node:assert/strict";
import { readJsonTopic } from "../support/logs.ts";
import { assertAnswers, CURRENT, QUERIES, queriesPipeline } from "../support/queries.ts";
import { expectedRows, LATENESS_MS, readingsPipeline, sorted } from "../support/readings.ts";
import { comparable, expectedTables, toolkitPipeline } from "../support/toolkit.ts";
import { byId, expectedTotals, expectedVisits, totalsIn, visitsPipeline } from "../support/visits.ts";

const folderOf = (timeMs) => new Date(timeMs).toISOString().replace(/^(.*)T(\d\d).*/, "date=$1/hour=$2");

/** Windows into a table, a topic and Parquet, and every event into a table and Parquet. */
export function windowsScenario() {
  return {
    pipeline: readingsPipeline("readings", { hasArchive: true }),
    isSettled: (world) => world.table.visibleRows().every((row) => row.is_closed),
    async check(world, kind, { events: [events] }) {
      const expected = expectedRows(events);
      assert.deepEqual(sorted(world.table.visibleRows()), expected);

      const lines = (rows) =>
        rows.map(({ device, value, at }) => `${device} ${value ?? null} ${new Date(at).getTime()}`).sort();
      const archived = world.bucket.rowsOf("readings");
      assert.deepEqual(lines(archived), lines(events));
      assert.deepEqual(archived.filter((row) => row.folder !== folderOf(row.at)), []);
      assert.deepEqual(lines(world.tables.get("readings_events").visibleRows()), lines(events));

      const [results, late] = await Promise.all(
        ["closed", "late"].map((suffix) => readJsonTopic(world.log, `readings.${suffix}`)),
      );
      const inFiles = world.bucket.rowsOf("readings_closed").map((row) => ({
        ...row,
        window_start: new Date(row.window_start).toISOString(),
      }));
      assert.deepEqual(sorted(inFiles), sorted(results));
      if (kind !== "wild") return assert.deepEqual(sorted(results), expected);

      const idOf = (row) => `${row.window_start} ${row.device}`;
      const readingsBy = (rows) => new Map(rows.map((row) => [idOf(row), row.readings]));
      const [all, lateOnes] = [readingsBy(expected), readingsBy(expectedRows(late))];
      assert.equal(readingsBy(results).size, results.length, "each result is emitted at most once");
      for (const row of results) {
        assert(row.readings <= all.get(idOf(row)) - (lateOnes.get(idOf(row)) ?? 0), "a result has no late event");
      }
    },
  };
}

/** A join of some kind, a lookup over the network, and windows after them. */
export function joinScenario(random) {
  const join = {
    before: random.pick(["0s", "3s", "20s"]),
    after: random.pick(["0s", "0s", "4s"]),
    match: random.pick(["first", "last"]),
    isInner: random.chance(0.3),
  };
  return {
    pipeline: visitsPipeline("orders", join),
    isSettled: (world, { events: [orders] }) =>
      world.watermarkOf("matched") > Math.max(...orders.map(({ at }) => at)) &&
      world.tables.get("orders_by_owner").visibleRows().every((row) => row.is_closed),
    async check(world, kind, { events: [orders, views] }) {
      const visits = byId(world.table.visibleRows());
      assert.deepEqual(byId(await readJsonTopic(world.log, "orders.joined")), visits);
      assert.deepEqual(totalsIn(world.tables.get("orders_by_owner").visibleRows()), expectedTotals(visits));
      if (kind !== "wild") return assert.deepEqual(visits, expectedVisits(orders, views, join));

      // With late events a match may be missed, but each order still comes once, and no match is out of its interval.
      const viewOf = new Map(visits.map(({ id, view }) => [id, view]));
      const matched = orders.flatMap((order) =>
        expectedVisits([order], views.filter(({ id }) => id === viewOf.get(order.id)), join)
      );
      assert.deepEqual(visits, byId(matched));
    },
  };
}

/** Every other step, over two merged sources, and a custom sink. */
export function toolkitScenario(random) {
  const written = new Map();
  const write = (rows, { ids }) => {
    rows.forEach((row, index) => written.set(ids[index], row.id));
    if (random.chance(0.1)) throw new Error("the answer was lost");
  };
  const rowsOf = (world, name) => world.tables.get(`kit_${name}`).visibleRows();
  return {
    pipeline: toolkitPipeline("kit", write),
    isSettled: (world, { events }) =>
      ["once", "silences", "sessions", "peaks"].every((step) =>
        world.watermarkOf(step) > Math.max(...events.flat().map(({ at }) => at)) + 2000
      ),
    async check(world, kind, truth) {
      const events = truth.events.flat();
      const idsOf = (ids) => [...ids].sort();
      assert.deepEqual(idsOf(written.values()), idsOf(events.map(({ id }) => id)));
      const expected = expectedTables(events);
      for (const name of kind === "wild" ? ["hops", "days"] : Object.keys(expected)) {
        assert.deepEqual(comparable(name, rowsOf(world, name)), expected[name], name);
      }
      assert(rowsOf(world, "days").every(({ top }) => Math.abs(top / 1e6 - 1) < 0.02));
      const emitted = comparable("sessions", await readJsonTopic(world.log, "kit.sessions"));
      if (kind !== "wild") return assert.deepEqual(emitted, expected.sessions);

      // Late events can leave a session in pieces, and each still counts once.
      assert.equal(new Set(emitted).size, emitted.length);
      assert.deepEqual(rowsOf(world, "sessions").filter((row) => !row.is_closed), []);
      assert.equal(rowsOf(world, "sessions").reduce((sum, { n }) => sum + n, 0), events.length);
    },
  };
}

/** Some of the ranks, totals, corrections, full joins and frames. */
export function queriesScenario(random) {
  const chosen = [...new Set(Array.from({ length: 5 }, () => random.pick(Object.keys(QUERIES))))];
  // These two read a source each, so both sources are there.
  const queries = [...new Set([...chosen, "totals", "busiest"])];
  return {
    pipeline: queriesPipeline("asked", queries, `${LATENESS_MS}ms`),
    isExcused: (letter) => /came too late for as_of/.test(letter),
    isSettled: (world, { events }) =>
      world.plan.steps.filter(({ node }) => node.kind !== "updating")
        .every(({ name }) => world.watermarkOf(name) > Math.max(...events.flat().map(({ at }) => at)) + 6000),
    check(world, kind, { events }) {
      const bySide = ["asked_a", "asked_b"].map((topic) =>
        events[world.plan.sources.findIndex(({ name }) => name === topic)]
      );
      for (const query of queries) {
        const rows = world.tables.get(`q_${query}`).visibleRows();
        if (kind !== "wild" || query in CURRENT) assertAnswers(query, rows, bySide);
        // Late events may miss their matches and their frames, and each still comes once.
        else if (["lists", "last_rows", "last_period", "so_far"].includes(query)) {
          const idsOf = (rows) => rows.map(({ id }) => id).sort();
          assert.deepEqual(idsOf(rows), idsOf(QUERIES[query].expect(...bySide)), query);
        }
      }
    },
  };
}
