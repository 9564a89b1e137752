/** Each rule of event time, on the production processor and sink, in simulated time. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { readJsonTopic, records } from "../support/logs.ts";
import { World } from "./world.ts";

const BASE_MS = Date.UTC(2020, 0, 1);

function worldOf(partitions) {
  const world = new World(1, {}, { quietMs: 10_000, idleMs: 600_000 });
  world.broker.ensure({ name: "readings", partitions });
  return Object.assign(world, {
    write(partition, ...timesMs) {
      world.broker.write({
        topic: "readings",
        partition,
        records: records(...timesMs.map((at) => ({ device: "a", at }))),
      });
    },
    rows: () =>
      world.table.visibleRows().map((row) => [Date.parse(row.window_start) - BASE_MS, row.readings, row.is_closed]),
    topic: (suffix) => readJsonTopic(world.log, `readings.${suffix}`),
  });
}

test("the watermark moves record by record, and a late event amends the table but not the topic", async () => {
  const world = worldOf(1);
  world.write(0, ...[1000, 14_999, 9000, 15_000, 9500].map((timeMs) => BASE_MS + timeMs));
  world.boot();
  await world.runFor(5000);
  assert.deepEqual(world.rows(), [[0, 3, true], [10_000, 2, false]]);
  assert.deepEqual(await world.topic("closed"), [
    {
      window_start: "2020-01-01T00:00:00.000Z",
      window_end: "2020-01-01T00:00:10.000Z",
      device: "a",
      readings: 2,
      mean: null,
      highest: null,
    },
  ]);
  assert.deepEqual(await world.topic("late"), [{ device: "a", at: BASE_MS + 9500 }]);

  world.write(0, BASE_MS + 9999, BASE_MS - 1);
  await world.runFor(1000);
  assert.deepEqual(world.rows(), [[0, 4, true], [10_000, 2, false], [-10_000, 1, true]]);
  assert.equal((await world.topic("closed")).length, 1);
});

test("an event from the future closes no window", async () => {
  const world = worldOf(1);
  const nowMs = world.time.nowMs();
  world.write(0, nowMs, nowMs + 3_600_000, nowMs);
  world.boot();
  await world.runFor(30_000);
  assert.deepEqual(world.rows().map(([, ...rest]) => rest), [[2, false], [1, false]]);
  assert.deepEqual(await world.topic("late"), []);
});

test("a partition that is not heard from holds windows open until it has been quiet for the period", async () => {
  const world = worldOf(2);
  world.write(0, BASE_MS, BASE_MS + 60_000, BASE_MS + 1);
  world.boot();
  await world.runFor(9000);
  assert.deepEqual(world.rows(), [[0, 2, false], [60_000, 1, false]]);
  await world.runFor(5000);
  assert.deepEqual(world.rows(), [[0, 2, true], [60_000, 1, false]]);
  assert.deepEqual((await world.topic("closed")).map((row) => row.readings), [1]);
});

test("after the idle period event time runs on from where it stood, across a restart too", async () => {
  const world = worldOf(2);
  world.write(0, BASE_MS);
  const first = world.boot();
  await world.runFor(300_000);
  first.crash();
  world.boot();
  await world.runFor(312_000);
  assert.deepEqual(world.rows(), [[0, 1, false]]);
  await world.runFor(20_000);
  assert.deepEqual(world.rows(), [[0, 1, true]]);
  world.write(1, BASE_MS + 60_000);
  await world.runFor(1000);
  assert.deepEqual(await world.topic("late"), []);
});

test("a task that is far ahead waits for a partition with a backlog", async () => {
  const world = worldOf(2);
  // Partition 1 holds ten times as many batches for the same days, so it is that much slower to get through.
  for (let batch = 0; batch < 20_000; batch++) world.write(1, BASE_MS + batch * 10_000);
  for (let batch = 0; batch < 2000; batch++) world.write(0, BASE_MS + batch * 100_000);
  const read = world.broker.read.bind(world.broker);
  world.broker.read = (at, offset) => {
    const fetched = read(at, offset);
    return fetched && at.topic === "readings"
      ? { ...fetched, batches: fetched.batches.slice(0, 1), nextOffset: offset + 1 }
      : fetched;
  };
  world.boot();
  await world.runFor(20_000);
  const [ahead, behind] = [0, 1].map((partition) =>
    world.broker.positions.get(world.plan.id).get(`readings[${partition}]`).offset
  );
  assert(behind > 300);
  assert(ahead * 100_000 - behind * 10_000 < 2 * 3_600_000, `${ahead} against ${behind}`);
});

test("a wall clock that jumps ahead during a quiet spell closes nothing", async () => {
  const world = worldOf(2);
  world.write(0, world.time.nowMs());
  const machine = world.boot();
  await world.runFor(15_000);
  machine.skewMs = 86_400_000;
  await world.runFor(60_000);
  assert.deepEqual(world.rows().map(([, ...rest]) => rest), [[1, false]]);
});
