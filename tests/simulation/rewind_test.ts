/** `rewind`, on the production processor and sink, in simulated time. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { count, hopping, pipeline, postgresTable, session, source, timestamp, topic, tumbling, z } from "../../mod.ts";
import { Topology } from "../../process/plan/topology.ts";
import { rewind } from "../../process/repair/rewind.ts";
import { NEVER, readJsonTopic, records } from "../support/logs.ts";
import { Machine } from "./machine.ts";
import { MemoryLog } from "./memory_log.ts";
import { World } from "./world.ts";

const BASE_MS = Date.UTC(2020, 0, 1);
const WINDOWS = { tumbling: tumbling("10s"), hopping: hopping("30s", { every: "10s" }) };

const schema = z.object({ device: z.string(), at: timestamp() });
const events = source("events", { schema, time: "at", lateness: "5s" });
const counted = (stream, name, windows) => stream.window(windows).groupBy("device").aggregate(name, { n: count() });
const declared = pipeline("p", [
  ...Object.entries(WINDOWS).map(([name, windows]) =>
    counted(events, name, windows).to(postgresTable(name), topic(name))
  ),
  counted(events, "sessions", session("3s")).to(postgresTable("sessions")),
  counted(
    events.dedupe("once", { by: ["device", "at"], within: "1s" })
      .leftJoin("joined", events, { on: "device", after: "2s", match: "first", as: "next" }),
    "chained",
    WINDOWS.tumbling,
  ).to(postgresTable("chained"), topic("chained")),
]);

/** The process that rewinds dies at its commit with that number, if it gets so far. */
async function runRewind(world, toMs, fatalCommit = Infinity) {
  const machine = new Machine(world);
  let commitCount = 0;
  const log = new MemoryLog(world.broker, (step, effect) => {
    if (step === "commit" && ++commitCount === fatalCommit) machine.crash();
    return machine.call(step, effect);
  });
  const readClosedRows = ({ name }, afterMs) => {
    const table = world.tables.get(name);
    const endOf = ([, startMs, , , endMs]) => endMs ?? table.shape.windows.endOf(startMs);
    return [...table.rows.values()].filter((row) => row[0] !== "open" && endOf(row) > afterMs);
  };
  const topology = await Topology.open(world.log, world.plan, NEVER);
  let rewound;
  rewind(
    { ...world.repairOptions(log, topology), toMs, readClosedRows },
    machine.runtime,
  )
    .then((stages) => rewound = stages, (error) => world.errors.push(error));
  assert(await world.runUntil(() => rewound || !machine.isAlive, 60_000));
  await world.runFor(6000);
  return rewound;
}

const CASES = [Infinity, 3, 4, 7, 10].flatMap((fatalCommit) => [[fatalCommit, 1e9], [fatalCommit, 600]]);

for (const [fatalCommit, stateLimitBytes] of CASES) {
  const cut = fatalCommit === Infinity ? "" : `, though it is cut short at its commit ${fatalCommit} and run again`;
  test(`after a rewind events are on time, and windows that open again lose nothing${stateLimitBytes < 1e9 ? " on disk" : ""}${cut}`, async () => {
    const world = new World(1, { partitions: 2 }, { quietMs: 2000, idleMs: 600_000 }, declared);
    world.stateLimitBytes = stateLimitBytes;
    const sent = [];
    const send = async (...seconds) => {
      const given = seconds.flatMap((second) =>
        ["a", "b", "c"].map((device) => ({ device, at: BASE_MS + 1000 * second }))
      );
      world.broker.write({ topic: "events", partition: 0, records: records(...given) });
      sent.push(...given);
      await world.runFor(6000);
      assert(await world.drain((isDone) => world.runUntil(isDone, 60_000)));
    };
    world.broker.ensure({ name: "events", partitions: 2 });
    world.boot();
    await send(1, 12, 500, 521);
    await send(13, 22, 24);
    assert.equal((await world.counts()).late, 9);

    await runRewind(world, BASE_MS + 24_000, fatalCommit);
    if (fatalCommit < Infinity) {
      await send(25);
      await runRewind(world, BASE_MS + 24_000);
    }
    const { late } = await world.counts();
    const closedAt = (second) =>
      world.tables.get("tumbling").visibleRows().filter((row) =>
        Date.parse(row.window_start) === BASE_MS + 1000 * second
      )
        .map((row) => row.is_closed);
    assert.deepEqual([closedAt(0), closedAt(20)], [[true, true, true], [false, false, false]]);
    await send(26, 31, 45, 502, 523, 600);
    assert.equal((await world.counts()).late, late);

    for (const [name, sizeSeconds] of [["tumbling", 10], ["hopping", 30], ["chained", 10]]) {
      const rows = world.tables.get(name).visibleRows().filter((row) => Date.parse(row.window_end) < BASE_MS + 590_000);
      const isIn = (row) => ({ device, at }) =>
        device === row.device && at >= Date.parse(row.window_start) && at < Date.parse(row.window_end);
      assert.deepEqual(
        rows.map(({ n, is_closed }) => [n, is_closed]),
        rows.map((row) => [sent.filter(isIn(row)).length, true]),
        name,
      );
      assert.equal(rows.reduce((sum, { n }) => sum + n, 0), (sent.length - 3) * sizeSeconds / 10, name);
    }
    assert.equal(world.tables.get("sessions").visibleRows().reduce((sum, { n }) => sum + n, 0), sent.length);
    for (const name of ["tumbling", "chained"]) {
      const starts = (await readJsonTopic(world.log, name)).map((row) =>
        (Date.parse(row.window_start) - BASE_MS) / 1000
      );
      assert.deepEqual([30, 40].map((start) => starts.filter((other) => other === start).length), [3, 3], name);
    }
  });
}
