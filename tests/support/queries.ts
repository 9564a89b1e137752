/** Every kind of query over two sources of readings, and beside each what a batch query gives, in plain JavaScript. */
import assert from "node:assert/strict";
import * as t from "../../mod.ts";

const { z } = t;
const SCHEMA = z.object({ id: z.int(), device: z.string(), value: z.int().optional(), at: t.timestamp() });

const iso = (timeMs) => new Date(timeMs).toISOString();
const floorTo = (timeMs, sizeMs) => Math.floor(timeMs / sizeMs) * sizeMs;
const groups = (rows, keyOf) => [...Map.groupBy(rows, (row) => JSON.stringify(keyOf(row))).values()];
const valuesOf = (rows) => rows.flatMap(({ value }) => value ?? []);
const sumOf = (values) => values.length === 0 ? null : values.reduce((sum, value) => sum + value, 0);
const highestFirst = (a, b) => (b.value ?? -1000) - (a.value ?? -1000) || a.at - b.at || a.id - b.id;
const byTime = (a, b) => a.at - b.at || a.id - b.id;
const untilOf = ({ at, value }) => at + 100 * (value ?? 0);
const pairsOf = (lefts, rights, matches) =>
  lefts.map((left) => [left, rights.filter((right) => matches(left, right)).sort(byTime)]);
const isSameReading = (a, b) => a.device === b.device && a.value !== undefined && a.value === b.value;

/** Counts by device in windows of that size, which begin every so often. */
function countsIn(events, sizeMs, everyMs) {
  const hops = Array.from({ length: sizeMs / everyMs }, (_, hop) => hop * everyMs);
  const placed = events.flatMap((event) =>
    hops.map((hopMs) => ({ ...event, startMs: floorTo(event.at, everyMs) - hopMs }))
  );
  return groups(placed, (row) => [row.startMs, row.device]).map((rows) => ({ ...rows[0], n: rows.length }));
}

/** The tables of these equal the batch query however late the events are. */
export const CURRENT = {
  totals: {
    declare: (a) =>
      a.groupBy("device").aggregate("totals", {
        n: t.count(),
        gains: t.sum("value").where(({ value }) => value > 0),
        values: t.countDistinct("value"),
      }),
    expect: (a) =>
      groups(a, ({ device }) => device).map((rows) => ({
        device: rows[0].device,
        n: rows.length,
        gains: sumOf(valuesOf(rows).filter((value) => value > 0)),
        values: new Set(valuesOf(rows)).size,
      })),
  },
  // Each event moves its device from one group to the next.
  histogram: {
    declare: (a) =>
      a.groupBy("device").aggregate("sizes", { n: t.count() })
        .groupBy("n").aggregate("histogram", { devices: t.count(), lowest: t.min("device") }),
    expect: (a) =>
      groups(groups(a, ({ device }) => device), (rows) => rows.length).map((sameSize) => ({
        n: sameSize[0].length,
        devices: sameSize.length,
        lowest: sameSize.map(([{ device }]) => device).sort()[0],
      })),
  },
  highest: {
    declare: (a) => a.groupBy("device").top("highest", { limit: 3, orderBy: ["value desc"] }),
    expect: (a) =>
      groups(a, ({ device }) => device).flatMap((rows) =>
        rows.sort(highestFirst).slice(0, 3).map(({ id }, at) => ({ id, rank: at + 1 }))
      ),
  },
  busiest: {
    declare: (_, b) =>
      b.window(t.hopping("10s", { every: "5s" })).groupBy("device").aggregate("hops", { n: t.count() })
        .groupBy("window_start").top("busiest", { limit: 2, orderBy: ["n desc"], withTies: true }),
    expect: (_, b) =>
      groups(countsIn(b, 10_000, 5000), ({ startMs }) => startMs).flatMap((rows) =>
        rows.map(({ startMs, device, n }) => ({
          window_start: iso(startMs),
          device,
          n,
          rank: 1 + rows.filter((row) => row.n > n).length,
        }))
      ).filter(({ rank }) => rank <= 2),
  },
  // A row leaves the second step when its count becomes even, and one window of that step has many members.
  odd: {
    declare: (a, b) =>
      a.merge(b).window(t.tumbling("1s")).groupBy("device").aggregate("seconds", { n: t.count() })
        .filter(({ n }) => n % 2 === 1)
        .window(t.tumbling("1m")).aggregate("minutes", { rows: t.count(), most: t.max("n") })
        .map(
          z.object({ minute: t.timestamp(), text: z.string() }),
          (row) => ({ minute: row.window_start, text: `${row.rows} ${row.most}` }),
        ),
    expect: (a, b) =>
      groups(countsIn([...a, ...b], 1000, 1000).filter(({ n }) => n % 2 === 1), ({ at }) => floorTo(at, 60_000))
        .map((rows) => ({
          minute: iso(floorTo(rows[0].at, 60_000)),
          text: `${rows.length} ${Math.max(...rows.map(({ n }) => n))}`,
        })),
  },
  once: {
    declare: (a, b) => a.merge(b).dedupe("once", { by: ["device", "value"], within: "900d", time: "receipt" }),
    expect: (a, b) =>
      groups([...a, ...b], ({ device, value }) => [device, value]).map(([{ device, value }]) => ({ device, value })),
  },
  pairs: {
    declare: (a, b) =>
      a.join("pairs", b, { on: { device: "device", value: "value" }, within: "all time", match: "all", as: "b" })
        .select("id", "b.id"),
    expect: (a, b) =>
      pairsOf(a, b, isSameReading).flatMap(([left, rights]) =>
        rights.map((right) => ({ id: left.id, b_id: right.id, join_time: iso(Math.max(left.at, right.at)) }))
      ),
  },
};

/** The tables of these equal the batch query if no event is late, and after a replay. */
export const FINAL = {
  best_of_window: {
    declare: (a) => a.window(t.tumbling("5s")).top("best", { limit: 2, orderBy: ["value desc"] }).select("id", "rank"),
    expect: (a) =>
      groups(a, ({ at }) => floorTo(at, 5000)).flatMap((rows) =>
        rows.sort(highestFirst).slice(0, 2).map(({ id }, at) => ({ id, rank: at + 1 }))
      ),
  },
  full: {
    declare: (a, b) =>
      a.fullJoin("full", b, { on: "device", before: "300ms", after: "1s", match: "all", as: "b" }).select("id", "b.id"),
    expect: (a, b) =>
      outerRows(
        a,
        b,
        (left, right) => left.device === right.device && right.at >= left.at - 300 && right.at <= left.at + 1000,
      ),
  },
  full_until: {
    declare: (a, b) =>
      withUntil(a).fullJoin("full_until", b, { on: "value", before: "2s", until: "until", match: "all", as: "b" })
        .select("id", "b.id"),
    expect: (a, b) =>
      outerRows(
        a,
        b,
        (left, right) => left.value === (right.value ?? NaN) && right.at >= left.at - 2000 && right.at <= untilOf(left),
      ),
  },
  winners: {
    declare: (a, b) =>
      withUntil(a).join("winners", b, {
        on: "device",
        until: "until",
        match: "first",
        orderBy: ["value desc"],
        tieBreak: "id",
        as: "b",
      })
        .select("id", "b.id"),
    expect: (a, b) =>
      pairsOf(a, b, (left, right) => left.device === right.device && right.at >= left.at && right.at <= untilOf(left))
        .filter(([, rights]) => rights.length > 0)
        .map(([left, rights]) => ({
          id: left.id,
          b_id: rights.sort(highestFirst)[0].id,
          join_time: iso(untilOf(left)),
        })),
  },
  lists: {
    declare: (a, b) =>
      a.leftJoin("lists", b, { on: "device", within: t.tumbling("2s"), match: "list", tieBreak: "id", as: "all" })
        .extend({ ids: z.string() }, ({ all }) => ({ ids: all.map(({ id }) => id).join() })).select(
          "id",
          "window_start",
          "ids",
        ),
    expect: (a, b) =>
      pairsOf(a, b, (left, right) => left.device === right.device && floorTo(left.at, 2000) === floorTo(right.at, 2000))
        .map(([left, rights]) => ({
          id: left.id,
          window_start: iso(floorTo(left.at, 2000)),
          ids: rights.map(({ id }) => id).join(),
        })),
  },
  as_of: {
    declare: (a, b) =>
      a.leftJoin("as_of", b.select("device", "at").latest("newest", { by: ["device"] }), { on: "device", as: "b" })
        .select("id", "b.at"),
    expect: (a, b) =>
      pairsOf(a, b, (left, right) => left.device === right.device && right.at <= left.at)
        .map(([left, rights]) => ({ id: left.id, b_at: rights.length > 0 ? iso(rights.at(-1).at) : null })),
  },
  last_rows: {
    declare: (a) =>
      a.over("last_rows", { by: ["device"], rows: 11, orderBy: ["id"] }, { total: t.sum("value"), n: t.count() }),
    expect: (a) =>
      groups(a, ({ device }) => device).flatMap((rows) =>
        rows.sort(byTime).map(({ id }, at) => ({
          id,
          total: sumOf(valuesOf(rows.slice(Math.max(0, at - 10), at + 1))),
          n: Math.min(11, at + 1),
        }))
      ),
  },
  last_period: {
    declare: (_, b) =>
      b.over("last_period", { by: ["device"], period: "3s" }, { values: t.countDistinct("value"), n: t.count() }),
    expect: (_, b) =>
      pairsOf(b, b, (own, other) => own.device === other.device && other.at <= own.at && other.at >= own.at - 3000)
        .map(([{ id }, rows]) => ({ id, values: new Set(valuesOf(rows)).size, n: rows.length })),
  },
  so_far: {
    declare: (_, b) => b.over("so_far", { orderBy: ["id"] }, { n: t.count() }),
    expect: (_, b) => b.toSorted(byTime).map(({ id }, at) => ({ id, n: at + 1 })),
  },
};

function withUntil(stream) {
  return stream.extend({ until: t.timestamp() }, (event) => ({ until: untilOf(event) }));
}

function outerRows(lefts, rights, matches) {
  return [
    ...pairsOf(lefts, rights, matches).flatMap(([{ id }, found]) =>
      (found.length > 0 ? found : [{}]).map((right) => ({ id, b_id: right.id }))
    ),
    ...rights.filter((right) => !lefts.some((left) => matches(left, right))).map(({ id }) => ({ id: null, b_id: id })),
  ];
}

export const QUERIES = { ...CURRENT, ...FINAL };

/** Its sources are NAME_a and NAME_b, and each query has a table q_QUERY. */
export function queriesPipeline(name, chosen = Object.keys(QUERIES), lateness = "5s") {
  const [a, b] = ["a", "b"].map((side) => t.source(`${name}_${side}`, { schema: SCHEMA, time: "at", lateness }));
  return t.pipeline(
    name,
    chosen.map((query) =>
      QUERIES[query].declare(a, b).to(t.postgresTable(`q_${query}`, { updating: query === "odd" }))
    ),
  );
}

export function assertAnswers(query, rows, [a, b]) {
  const expected = QUERIES[query].expect(a, b);
  const names = Object.keys(expected[0] ?? {});
  const linesOf = (rows) => rows.map((row) => JSON.stringify(names.map((name) => row[name] ?? null))).sort();
  assert.deepEqual([query, ...linesOf(rows)], [query, ...linesOf(expected)]);
}

/** Events for the two sources, about 50 ms apart and up to `disorderMs` out of order. Ids begin at `fromId`. */
export function randomReadings(random, count, { fromMs, disorderMs, fromId = 1 }) {
  return [0, 1].map((side) =>
    Array.from({ length: count }, (_, index) => ({
      id: fromId + 2 * index + side,
      device: random.pick(["hot", "hot", "a", "é😀", `rare ${random.between(0, 40)}`]),
      value: random.chance(0.2) ? undefined : random.between(-20, 20),
      at: floorTo(fromMs + 50 * index - random.between(0, disorderMs), random.pick([1, 100])),
    }))
  );
}
