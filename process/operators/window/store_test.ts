import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import {
  approxDistinct,
  count,
  hopping,
  max,
  pipeline,
  postgresTable,
  source,
  timestamp,
  topic,
  z,
} from "../../../mod.ts";
import { testDriver } from "../../../testing.ts";

const NOW_MS = Date.UTC(2026, 0, 1, 1);
const schema = z.object({
  a: z.string().toLowerCase(),
  b: z.string().max(1).nullish(),
  other: z.string().min(2).optional(),
  value: z.int().nullish(),
  at: timestamp().optional(),
});
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();

async function outputsOf(form, { windows: [sizeS, everyS], latenessS, keys, pushes }, partitions) {
  // A check of the whole object keeps every event from the scanner, and a filter makes objects of all rows.
  const events = source("s", {
    schema: form === "zod" ? schema.refine(() => true) : schema,
    time: "at",
    lateness: `${latenessS}s`,
  });
  const rows = (form === "objects" ? events.filter(() => true) : events)
    .window(hopping(`${sizeS}s`, { every: `${everyS}s` }))
    .groupBy(...keys)
    .aggregate("c", { n: count(), highest: max("value"), values: approxDistinct("value") });
  const driver = await testDriver(pipeline("p", [rows.to(postgresTable("out"), topic("out"))]), {
    partitions,
    now: new Date(NOW_MS),
  });
  const seen = [];
  for (const { partition, then, events } of pushes) {
    await driver.push("s", events, { partition: partition % partitions });
    await (then === "restart" ? driver.restart() : driver.advance(then));
    seen.push({
      table: sorted(driver.table("out")),
      topic: sorted(driver.topic("out")),
      late: driver.late("s"),
      dead: driver.deadLetters(),
    });
  }
  return seen;
}

/** Adds each event of one partition to each of its windows, one by one. */
function expectedOf({ windows: [sizeS, everyS], latenessS, keys, pushes }) {
  const groups = new Map();
  const late = [];
  let watermarkMs = -Infinity;
  const rowOf = ({ startMs, key }, values) => ({
    window_start: new Date(startMs).toISOString(),
    window_end: new Date(startMs + 1000 * sizeS).toISOString(),
    ...key,
    n: values.length,
    highest: values.some((value) => value !== null) ? Math.max(...values.filter((value) => value !== null)) : null,
    values: new Set(values.filter((value) => value !== null)).size,
  });
  return pushes.map(({ events }) => {
    for (const pushed of events) {
      const { data: event } = schema.safeParse(pushed);
      const timeMs = event?.at ?? NOW_MS;
      if (!event || timeMs > NOW_MS + 86_400_000) continue;
      const key = Object.fromEntries(keys.map((name) => [name, event[name] ?? null]));
      let isLate = false;
      for (let startMs = timeMs - timeMs % (1000 * everyS); startMs + 1000 * sizeS > timeMs; startMs -= 1000 * everyS) {
        const id = JSON.stringify([startMs, key]);
        if (!groups.has(id)) groups.set(id, { startMs, key, all: [], onTime: [] });
        groups.get(id).all.push(event.value ?? null);
        if (startMs + 1000 * sizeS <= watermarkMs) isLate = true;
        else groups.get(id).onTime.push(event.value ?? null);
      }
      if (isLate) late.push(JSON.parse(JSON.stringify(pushed)));
      watermarkMs = Math.max(watermarkMs, Math.min(timeMs, NOW_MS) - 1000 * latenessS);
    }
    const isClosed = ({ startMs }) => startMs + 1000 * sizeS <= watermarkMs;
    const all = [...groups.values()];
    return {
      table: sorted(all.map((group) => ({ ...rowOf(group, group.all), is_closed: isClosed(group) }))),
      topic: sorted(
        all.filter((group) => isClosed(group) && group.onTime.length > 0).map((group) => rowOf(group, group.onTime)),
      ),
      late: [...late],
    };
  });
}

function runs(...thens) {
  const rarely = (usual, ...others) => fc.oneof({ arbitrary: usual, weight: 40 }, fc.constantFrom(...others));
  const step = fc.record({
    a: rarely(fc.constantFrom("x", "X", "y", "é"), 1, undefined, "z".repeat(5000)),
    b: rarely(fc.constantFrom("p", "q", null), "too long", undefined),
    other: rarely(fc.constantFrom("fine", undefined), "!", 5),
    value: rarely(fc.option(fc.integer({ min: -5, max: 200 })), 0.5, undefined),
    aheadMs: rarely(fc.constantFrom(0, 1, 999, 1000, 4000), 200_000),
    offMs: rarely(fc.constantFrom(0, 0, -1, -5000, -30_000, -60_000), -400_000, 90_000, 2e8, null),
  });
  const push = fc.record({
    partition: fc.nat(1),
    then: fc.constantFrom(...thens),
    steps: fc.array(step, { minLength: 30, maxLength: 80 }),
  });
  return fc.record({
    windows: fc.constantFrom([10, 10], [90, 90], [300, 300], [60, 10], [50, 20], [25, 7]),
    latenessS: fc.constantFrom(0, 30, 60),
    keys: fc.subarray(["a", "b"]),
    pushes: fc.array(push, { minLength: 2, maxLength: 6 }).map((pushes) => {
      let timeMs = NOW_MS - 1_200_000;
      const eventOf = ({ aheadMs, offMs, ...event }) => ({
        ...event,
        at: offMs === null ? undefined : new Date((timeMs += aheadMs) + offMs),
      });
      return pushes.map(({ steps, ...push }) => ({ ...push, events: steps.map(eventOf) }));
    }),
  });
}

test("windows made of slices give at every moment what adding each event to each window does", async () => {
  await fc.assert(
    fc.asyncProperty(runs("restart", "0s"), async (run) => {
      const seen = await outputsOf("columns", run, 1);
      assert.deepEqual(seen.map(({ dead: _, ...outputs }) => outputs), expectedOf(run));
    }),
    { numRuns: 150, endOnFailure: true },
  );
});

test("columns, objects and zod alone give the same tables, results, late events and dead letters at every moment", async () => {
  await fc.assert(
    fc.asyncProperty(runs("restart", "0s", "0s", "20s"), async (run) => {
      const expected = await outputsOf("zod", run, 2);
      for (const form of ["columns", "objects"]) assert.deepEqual(await outputsOf(form, run, 2), expected);
    }),
    { numRuns: 100, endOnFailure: true },
  );
});
