/** A pipeline with each of the general steps, and the plain batch query for each table, which shares no code with it. */
import {
  approxDistinct,
  approxQuantile,
  calendarDays,
  count,
  customAggregate,
  customSink,
  first,
  hopping,
  last,
  max,
  min,
  pipeline,
  postgresTable,
  session,
  source,
  timestamp,
  topic,
  tumbling,
  z,
} from "../../mod.ts";

const GAP_MS = 1500;
const SILENCE_MS = 2000;
const Event = z.object({ id: z.int(), device: z.string(), value: z.number().optional(), at: timestamp() });

/** Its sources are `name` and `name_b`, and its tables `name_` and a key of `expectedTables`. */
export function toolkitPipeline(name, write = () => {}) {
  const [a, b] = [name, `${name}_b`].map((name) => source(name, { schema: Event, time: "at", lateness: "5s" }));
  const all = a.merge(b);
  const table = (suffix) => postgresTable(`${name}_${suffix}`);
  const squares = customAggregate({
    of: ({ value = 0 }) => value ** 2,
    merge: (a, b) => a + b,
    result: Number,
    schema: z.int(),
  });
  const sessions = all.window(session(`${GAP_MS}ms`)).groupBy("device").aggregate("sessions", {
    n: count(),
    opening: first("id"),
  });
  const tens = all.window(tumbling("10s")).groupBy("device").aggregate("tens", { n: count() });
  const silences = all.keyed("silences", {
    by: ["device"],
    initial: { n: 0, dueMs: 0 },
    schema: z.object({ device: z.string(), n: z.int() }),
    onEvent(_, { state, timeMs, setTimer, clearTimer }) {
      state.n++;
      clearTimer(state.dueMs);
      setTimer(state.dueMs = timeMs + SILENCE_MS);
    },
    onTimer({ key, state: { n }, emit, forget }) {
      emit({ ...key, n });
      forget();
    },
  });
  return pipeline(name, [
    all.flatMap(Event, (event) => Array(event.id % 3).fill(event)).window(hopping("10s", { every: "4s" }))
      .aggregate("hops", {
        n: count(),
        lowest: min("value"),
        closing: last("id"),
        devices: approxDistinct("device"),
        squares,
      })
      .to(table("hops")),
    all.window(calendarDays("Asia/Kolkata")).aggregate("days", { n: count(), top: approxQuantile("id", 1) }).to(
      table("days"),
    ),
    sessions.to(table("sessions"), topic(`${name}.sessions`)),
    tens.window(tumbling("30s")).aggregate("peaks", { n: max("n") }).to(table("peaks")),
    all.dedupe("once", { by: ["device"], within: `${GAP_MS}ms` }).to(table("once")),
    silences.to(table("silences")),
    all.to(customSink("own", { write })),
  ]);
}

const iso = (timeMs) => new Date(timeMs).toISOString();
const groups = (items, keyOf) => [...Map.groupBy(items, keyOf)];
const floored = (timeMs, sizeMs) => Math.floor(timeMs / sizeMs) * sizeMs;

/** Each device's events in order, cut wherever `gapMs` has passed. */
function runsOf(events, gapMs) {
  return groups(events.toSorted((a, b) => a.at - b.at || a.id - b.id), ({ device }) => device).flatMap(([, own]) => {
    let run = 0;
    return groups(own, (event, index) => index > 0 && event.at - own[index - 1].at >= gapMs ? ++run : run).map((
      [, run],
    ) => run);
  });
}

/** Rows as arrays, to be compared with `comparable` of each table. `at` is in epoch milliseconds. */
export function expectedTables(events) {
  const inHops = events.flatMap((event) =>
    [0, 4000, 8000].map((backMs) => floored(event.at, 4000) - backMs).filter((startMs) => event.at < startMs + 10_000)
      .flatMap((startMs) => Array(event.id % 3).fill({ ...event, startMs }))
  );
  const tens = groups(events, ({ at, device }) => `${floored(at, 10_000)} ${device}`).map(([, own]) => own);
  const tables = {
    hops: groups(inHops, ({ startMs }) => startMs).map(([startMs, own]) => {
      const values = own.flatMap(({ value }) => value ?? []);
      const closing = own.toSorted((a, b) => b.at - a.at || b.id - a.id)[0].id;
      const [devices, squares] = [
        new Set(own.map(({ device }) => device)).size,
        values.reduce((sum, value) => sum + value ** 2, 0),
      ];
      return [iso(startMs), own.length, values.length > 0 ? Math.min(...values) : null, closing, devices, squares];
    }),
    days: groups(events, ({ at }) => floored(at + 19_800_000, 86_400_000) - 19_800_000).map((
      [startMs, own],
    ) => [iso(startMs), own.length]),
    sessions: runsOf(events, GAP_MS).map((
      run,
    ) => [iso(run[0].at), iso(run.at(-1).at + GAP_MS), run[0].device, run.length, run[0].id]),
    peaks: groups(tens, ([{ at }]) => floored(at, 30_000)).map((
      [startMs, own],
    ) => [iso(startMs), Math.max(...own.map(({ length }) => length))]),
    once: runsOf(events, GAP_MS).map(([{ device, at }]) => [device, iso(at)]),
    silences: runsOf(events, SILENCE_MS).map((run) => [run[0].device, run.length, iso(run.at(-1).at + SILENCE_MS)]),
  };
  return Object.fromEntries(
    Object.entries(tables).map(([name, rows]) => [name, rows.map((row) => JSON.stringify(row)).sort()]),
  );
}

const COMPARED = {
  hops: ["window_start", "n", "lowest", "closing", "devices", "squares"],
  days: ["window_start", "n"],
  sessions: ["window_start", "window_end", "device", "n", "opening"],
  peaks: ["window_start", "n"],
  once: ["device", "at"],
  silences: ["device", "n", "at"],
};

export function comparable(table, rows) {
  return rows.map((row) => JSON.stringify(COMPARED[table].map((column) => row[column]))).sort();
}
