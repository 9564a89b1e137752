import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { count, pipeline, postgresTable, source, timestamp, topic, tumbling, z } from "../../../mod.ts";
import { testDriver } from "../../../testing.ts";
import { Tally } from "./tally.ts";

const NOW_MS = Date.UTC(2026, 0, 1, 1);
const schema = z.object({
  a: z.string().toLowerCase(),
  b: z.string().max(1).nullish(),
  other: z.string().min(2).optional(),
  at: timestamp().optional(),
});

async function outputsOf(isPlain, { size, lateness, keys, pushes }) {
  const events = source("s", { schema, time: "at", lateness });
  // Any function of the user's keeps a source on the ordinary way.
  const counts = (isPlain ? events : events.filter(() => true)).window(tumbling(size)).groupBy(...keys).aggregate("c", {
    n: count(),
    again: count(),
  });
  const driver = await testDriver(pipeline("p", [counts.to(postgresTable("out"), topic("out"))]), {
    partitions: 2,
    now: new Date(NOW_MS),
  });
  const sortedRows = (rows) => rows.map((row) => JSON.stringify(row)).sort();
  const seen = [];
  let timeMs = NOW_MS - 1_200_000;
  for (const { partition, then, steps } of pushes) {
    const pushed = steps.map(({ aheadMs, offMs, ...event }) => ({
      ...event,
      at: offMs === null ? undefined : new Date((timeMs += aheadMs) + offMs),
    }));
    await driver.push("s", pushed, { partition });
    await (then === "restart" ? driver.restart() : driver.advance(then));
    seen.push(driver.table("out"), sortedRows(driver.topic("out")), driver.late("s"), driver.deadLetters());
  }
  return seen;
}

test("counting with no rows gives the same tables, results, late events and dead letters at every moment", async () => {
  const rarely = (usual, ...others) => fc.oneof({ arbitrary: usual, weight: 40 }, fc.constantFrom(...others));
  const step = fc.record({
    a: rarely(fc.constantFrom("x", "X", "y"), 1, undefined),
    b: rarely(fc.constantFrom("p", "q", null), "too long", undefined),
    other: rarely(fc.constantFrom("fine", undefined), "!", 5),
    aheadMs: rarely(fc.constantFrom(0, 1, 999, 1000, 4000), 200_000),
    offMs: rarely(fc.constantFrom(0, 0, -1, -5000, -30_000, -60_000), -400_000, 90_000, 2e8, null),
  });
  const push = fc.record({
    partition: fc.nat(1),
    then: fc.constantFrom("restart", "0s", "0s", "20s"),
    steps: fc.array(step, { minLength: 30, maxLength: 80 }),
  });
  const run = fc.record({
    size: fc.constantFrom("10s", "1m", "90s", "5m"),
    lateness: fc.constantFrom("0s", "30s", "1m"),
    keys: fc.subarray(["a", "b"]),
    pushes: fc.array(push, { minLength: 2, maxLength: 6 }),
  });
  let talliedCount = 0;
  const { take } = Tally.prototype;
  Tally.prototype.take = function (record) {
    return take.call(this, record) && ++talliedCount > 0;
  };
  await fc.assert(
    fc.asyncProperty(
      run,
      async (given) => assert.deepEqual(await outputsOf(true, given), await outputsOf(false, given)),
    ),
    { numRuns: 200, endOnFailure: true },
  );
  assert(talliedCount > 3000, `${talliedCount} events were counted that way`);
});
