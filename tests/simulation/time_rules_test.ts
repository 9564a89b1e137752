/** Each rule of event time, on the production processor and sink, in simulated time. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { pipeline, postgresTable, source, timestamp, z } from "../../mod.ts";
import { readJsonTopic, records } from "../support/logs.ts";
import { World } from "./world.ts";

const BASE_MS = Date.UTC(2020, 0, 1);

function worldOf(partitions, pipeline) {
  const world = new World(1, {}, { quietMs: 10_000, idleMs: 600_000 }, pipeline);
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
      world.table.visibleRows().map((row) => [Date.parse(row.window_start) - BASE_MS, row.readings, row.is_closed])
        .sort(([a], [b]) => a - b),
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
  assert.deepEqual(world.rows(), [[-10_000, 1, true], [0, 4, true], [10_000, 2, false]]);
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
  // The takeover, and the seconds since the silence was last stored, do not count.
  await world.runFor(40_000);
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

for (const how of ["stop", "crash", "freeze"]) {
  test(`an hour without Tidemark (${how}) is no silence of the senders`, async () => {
    const world = worldOf(2);
    const stoppedAtMs = world.time.nowMs();
    world.write(0, stoppedAtMs);
    const machine = world.boot();
    await world.runFor(30_000);
    machine[how](3_600_000);
    await world.runFor(3_600_000);
    if (how !== "freeze") world.boot();
    await world.runFor(20_000);
    for (let minute = 1; minute < 60; minute++) world.write(minute % 2, stoppedAtMs + minute * 60_000);
    await world.runFor(60_000);
    assert.deepEqual(await world.topic("late"), []);
    assert.equal((await world.topic("closed")).length, 59);
  });
}

test("after a start, a partition's sender may be a few seconds behind the first", async () => {
  const world = worldOf(2);
  const stoppedAtMs = world.time.nowMs();
  world.write(0, stoppedAtMs);
  world.boot();
  await world.runFor(2000);
  await world.shutDown("crash");
  // This one waits in the log, and is no sign that the senders are back.
  world.write(0, stoppedAtMs + 1000);
  await world.runFor(3_600_000);
  world.boot();
  await world.runFor(18_000);
  world.write(0, stoppedAtMs + 3_000_000);
  await world.runFor(8000);
  world.write(1, stoppedAtMs + 60_000);
  await world.runFor(5000);
  assert.deepEqual(await world.topic("late"), []);
});

test("a start with the clock 30 days ahead moves no watermark and trims no change", async () => {
  const world = worldOf(2);
  world.write(0, world.time.nowMs());
  world.boot();
  await world.runFor(15_000);
  await world.shutDown("stop");
  world.boot().skewMs = 30 * 86_400_000;
  await world.runFor(90_000);
  await world.shutDown("stop");
  world.boot();
  world.write(1, world.time.nowMs());
  await world.runFor(5000);
  assert.deepEqual(await world.topic("late"), []);
  assert.equal(world.broker.partition({ topic: world.plan.tables[0].changesTopic, partition: 0 }).start, 0);
});

test("a log that was written under a wrong clock and then restored stops its readers with an upper bound", async () => {
  const world = Object.assign(worldOf(1), { isolatesFailures: true });
  const runWithWrites = async (count) => {
    world.boot();
    for (let write = 0; write < count; write++) {
      world.write(0, world.time.nowMs());
      await world.runFor(2000);
    }
    await world.shutDown("stop");
  };
  await runWithWrites(1);
  const restore = world.broker.backUp();
  world.broker.clock = Object.create(world.time, { nowMs: { value: () => world.time.nowMs() + 30 * 86_400_000 } });
  await runWithWrites(10);
  world.broker.clock = world.time;
  restore();
  await runWithWrites(20);
  await runWithWrites(1);
  assert.match(world.stops.at(-1), /do not show where its new records begin, so up to \d+ new records may be skipped/);
});

function besideAnotherSource() {
  const schema = z.object({ device: z.string(), at: timestamp() });
  const [readings, others] = ["readings", "others"].map((name) => source(name, { schema, time: "at", lateness: "5s" }));
  const joined = others.leftJoin("joined", readings, { on: "device", before: "1m", match: "last", as: "reading" });
  const world = worldOf(1, pipeline("p", [joined.to(postgresTable("joined"))]));
  world.broker.ensure({ name: "others", partitions: 1 });
  for (let batch = 0; batch < 200; batch++) {
    world.write(0, ...Array.from({ length: 1000 }, (_, index) => BASE_MS + (1000 * batch + index) * 1000));
  }
  const read = world.broker.read.bind(world.broker);
  world.broker.read = (at, offset) => {
    const fetched = read(at, offset);
    if (!fetched || at.topic !== "readings") return fetched;
    return { ...fetched, batches: fetched.batches.slice(0, 1), nextOffset: fetched.batches[0].nextOffset };
  };
  return world;
}

test("catching up beside an empty source holds a part of the backlog in state, and not all of it", async () => {
  const world = besideAnotherSource();
  // All 200,000 events would take 56 MB.
  world.stateLimitBytes = 20e6;
  world.boot();
  assert(await world.runUntil(() => world.isCaughtUp(), 30_000));
  assert.equal(world.disks.writtenBytes, 0);
});

test("a source that keeps sending old events delays a backlog beside it, and does not stop it", async () => {
  const world = besideAnotherSource();
  world.boot();
  for (let second = 0; second < 60; second++) {
    world.broker.write({ topic: "others", partition: 0, records: records({ device: "b", at: BASE_MS + second }) });
    await world.runFor(1000);
  }
  assert((await world.counts()).events >= 200_000);
});
