/** `rescale`, on the production processor and sink, in simulated time. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { lagsOf } from "../../process/repair/lag.ts";
import { crowdRound } from "../support/crowd.ts";
import { caseCount } from "../support/thoroughness.ts";
import { CrowdWorld } from "./crowd_world.ts";

async function taskCountsOf(world) {
  return (await lagsOf(world.log, [world.plan], ["step"])).map(({ tasks }) => tasks.length);
}

async function rescale(world, taskCount, wrap) {
  const machine = world.rescale(taskCount, wrap);
  assert(await world.runUntil(() => !machine.isAlive, 120_000));
  return machine.hasFinished === true;
}

for (const stateLimitBytes of [1e9, 20_000]) {
  test(`open windows, sessions, joins and timers go to more tasks and to fewer, with ${stateLimitBytes} bytes for state`, async () => {
    const world = new CrowdWorld({ userCount: 200, stateLimitBytes, partitions: 2 });
    world.boot();
    world.boot();
    for (const [round, taskCount] of [5, 1, 3].entries()) {
      await world.send(round);
      assert(await rescale(world, taskCount));
      assert.deepEqual(await taskCountsOf(world), [taskCount, taskCount, taskCount, taskCount]);
    }
    await world.finish();
    for (const { tasks } of await lagsOf(world.log, [world.plan], ["step"])) {
      assert(tasks.every(({ rowsTaken }) => rowsTaken !== undefined));
    }
  });
}

test("killed before or after any of its writes, a rescaling has happened or not, and can be run again", async () => {
  const outcomes = new Set();
  const stride = 5 / caseCount(5);
  for (
    let fatalWrite = 1, hasFinished = false;
    !hasFinished;
    fatalWrite += outcomes.size > 0 && fatalWrite < 40 ? stride : 1
  ) {
    const world = new CrowdWorld({ userCount: 20, stateLimitBytes: 1e9, partitions: 2 });
    world.boot();
    await world.send(0);
    let writeCount = 0;
    const dying = (call, machine) => async (step, effect) => {
      const isWrite = ["commit", "append"].includes(step);
      if (isWrite && ++writeCount === fatalWrite) machine.crash();
      const answer = await call(step, effect);
      if (isWrite && ++writeCount === fatalWrite) machine.crash();
      return answer;
    };
    world.write(crowdRound(20, 1));
    hasFinished = await rescale(world, 3, dying);
    await world.catchUp();
    const counts = new Set(await taskCountsOf(world));
    assert.equal(counts.size, 1);
    if (!hasFinished) outcomes.add(...counts);
    if (fatalWrite % 2 === 0) assert(await rescale(world, 3));
    await world.send(2);
    await world.finish();
  }
  assert.deepEqual([...outcomes], [2, 3]);
});

test("a rescaling that is frozen while the workers go on does not take effect when it wakes", async () => {
  const world = new CrowdWorld({ userCount: 20, stateLimitBytes: 1e9 });
  world.boot();
  await world.send(0);
  let appendCount = 0;
  // Its second append is its outcome.
  const machine = world.rescale(3, (call, machine) => (step, effect) => {
    if (step === "append" && ++appendCount === 2) machine.freeze(30_000);
    return call(step, effect);
  });
  await world.runUntil(() => appendCount === 2, 60_000);
  await world.send(1);
  assert(machine.isAlive);
  await world.runUntil(() => !machine.isAlive, 120_000);
  assert(appendCount > 2, "it has begun again");
  assert.deepEqual(await taskCountsOf(world), [3, 3, 3, 3]);
  await world.send(2);
  await world.finish();
});

test("a worker with no task says so", async () => {
  const world = new CrowdWorld({ userCount: 1, stateLimitBytes: 1e9 });
  for (let count = 0; count < 6; count++) world.boot();
  await world.runFor(20_000);
  assert.deepEqual(world.lines, [
    "A worker has no task of crowd, which has 5 tasks in all. `rescale crowd --tasks N` gives it more.",
  ]);
});
