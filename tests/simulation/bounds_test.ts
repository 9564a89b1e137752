/** What keeps state, topics and groups from growing or churning. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { sleep } from "../../support/clock.ts";
import { readTopic, records } from "../support/logs.ts";
import { World } from "./world.ts";

function writeReadings(world, devices, at = world.time.nowMs()) {
  world.broker.write({
    topic: "readings",
    partition: 0,
    records: records(...devices.map((device) => ({ device, at }))),
  });
}

function worldWithSource() {
  const world = new World(1);
  world.broker.ensure({ name: "readings", partitions: 1 });
  return world;
}

test("a closed window leaves the changelog, and internal topics do not grow with history", async () => {
  const world = worldWithSource();
  const { steps: [{ stateTopic, inputTopic }], sources: [source], tables: [{ changesTopic }] } = world.plan;
  const sizes = () =>
    Promise.all(
      [source.stateTopic, inputTopic, stateTopic, changesTopic].map(async (name) =>
        (await readTopic(world.log, name)).length
      ),
    );
  const runMinutes = async (minutes) => {
    for (let tick = 0; tick < minutes * 12; tick++) {
      writeReadings(world, ["a", "b", "c"]);
      await world.runFor(5000);
    }
  };
  world.boot();
  writeReadings(world, ["only once"]);
  await world.runFor(2000);
  assert.match((await readTopic(world.log, stateTopic)).join(), /only once/);
  await runMinutes(2);
  assert.doesNotMatch((await readTopic(world.log, stateTopic)).join(), /only once/);

  await runMinutes(180);
  const [sourceState, input, state, changes] = await sizes();
  assert(sourceState < 100 && input < 100 && state < 100, `${[sourceState, input, state]}`);
  assert(changes < 70 * 12 * 2, "about an hour of changes is kept");
});

test("a slow restore and a stalled sink move no task, and the sink stops reading", async () => {
  const world = worldWithSource();
  const first = world.boot();
  writeReadings(world, ["a"]);
  await world.runFor(2000);
  first.stop();
  await world.runFor(2000);

  const calls = [];
  let isStalled = true;
  const slowed = (call) => async (step, effect) => {
    calls.push(step);
    while (step === "table commit" && isStalled && calls.filter((name) => name === step).length > 1) {
      await sleep(world.time, 1000);
    }
    const answer = await call(step, effect);
    // The restore comes right after the fence.
    if (step === "fence") await sleep(world.time, 20_000);
    return answer;
  };
  const read = world.broker.read.bind(world.broker);
  let sinkFetches = 0;
  world.broker.read = (at, offset) => {
    const fetched = read(at, offset);
    if (fetched && at.topic === world.plan.tables[0].changesTopic) sinkFetches++;
    return fetched;
  };
  world.boot(slowed);
  world.boot(slowed);
  await world.runFor(5000);
  const owners = () =>
    JSON.stringify(
      [...world.broker.groups.values()].map((group) => [...group.values()].map(({ id, owned }) => [id, owned])),
    );
  const [ownersBefore, fencesBefore] = [owners(), calls.filter((step) => step === "fence").length];
  for (let second = 0; second < 60; second++) {
    writeReadings(world, ["a"]);
    await world.runFor(1000);
    assert.equal(owners(), ownersBefore);
  }
  assert.equal(calls.filter((step) => step === "fence").length, fencesBefore);
  assert(sinkFetches <= 5, `${sinkFetches} fetches`);

  isStalled = false;
  assert(await world.runUntil(() => world.isCaughtUp(), 60_000));
  assert.equal(world.table.visibleRows().reduce((sum, row) => sum + row.readings, 0), 61);
});

test("trims that fail hold nothing up", async () => {
  const world = worldWithSource();
  world.boot((call) => (step, effect) =>
    step === "trim" ? Promise.reject(new Error("a replica lags")) : call(step, effect)
  );
  for (let tick = 0; tick < 30; tick++) {
    writeReadings(world, ["a"]);
    await world.runFor(5000);
  }
  assert.equal(world.table.visibleRows().reduce((sum, row) => sum + row.readings, 0), 30);
});
