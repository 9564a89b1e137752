/** Runs a scenario through faults, and checks what it leaves. */
import assert from "node:assert/strict";
import { sleep } from "../../support/clock.ts";
import { readTopic } from "../support/logs.ts";
import { Random } from "../support/random.ts";
import { produce } from "./workload.ts";
import { World } from "./world.ts";

const TRAFFIC_MS = 30_000;
const MAX_SETTLING_MS = 400_000;

/** Keeps the wanted number of machines running, and while faults are on also adds, stops and upsets them. */
async function operate(world, wanted, kind) {
  const { time, random, broker } = world;
  while (true) {
    world.machines = world.machines.filter((machine) => machine.isAlive);
    const isChaos = world.faultChance > 0;
    if (world.machines.length < wanted || (isChaos && random.chance(0.03))) world.boot();
    else if (isChaos && random.chance(0.04)) random.pick(world.machines).stop();
    if (isChaos && kind === "wild") {
      if (random.chance(0.04)) {
        random.pick(world.machines).skewMs = random.pick([-3_600_000, -20_000, 20_000, 3_600_000]);
      }
      const name = random.pick(world.plan.sources).inputTopic;
      if (random.chance(0.01)) broker.ensure({ name, partitions: broker.describe(name).partitions + 1 });
    }
    if (!isChaos) { for (const machine of world.machines) machine.skewMs = 0; }
    await sleep(time, 500);
  }
}

/** Returns the world as it ended. Throws if the promise was not kept. */
export async function simulate(seed, makeScenario, brokerOptions) {
  const choice = new Random(-seed);
  const scenario = makeScenario(choice);
  const kind = choice.pick(["live", "backfill", "wild", "wild"]);
  const world = new World(seed, { partitions: choice.pick([1, 2, 3]), ...brokerOptions }, undefined, scenario.pipeline);
  const topics = world.plan.sources.map(({ inputTopic }) => inputTopic);
  for (const name of topics) world.broker.ensure({ name, partitions: choice.pick([1, 2, 4, 4, 12 / topics.length]) });
  world.faultChance = choice.pick([0.001, 0.005, 0.02]);

  let truth;
  produce(world, topics, kind, TRAFFIC_MS).then((produced) => truth = produced, (error) => world.errors.push(error));
  operate(world, choice.pick([1, 2, 4]), kind).catch((error) => world.errors.push(error));
  await world.runUntil(() => truth !== undefined, 2 * TRAFFIC_MS);
  world.faultChance = 0;
  await world.runFor(10_000);

  const deadlineMs = world.time.monotonicMs() + MAX_SETTLING_MS;
  const reaches = (isDone) => world.runUntil(isDone, deadlineMs - world.time.monotonicMs());
  const isSettled = () => scenario.isSettled(world, truth);
  assert(await world.drain(reaches), "the stages caught up");
  // Rows that were still on their way may open a further window.
  do assert(
    await reaches(isSettled) && await world.drain(reaches),
    "every window closed, and the stages caught up",
  ); while (!isSettled());
  const counts = await world.counts();
  const countIn = async (suffix) =>
    (await Promise.all(topics.map((name) => readTopic(world.log, `${name}.${suffix}`)))).flat().length;
  assert.deepEqual([counts.events, counts.dead, await countIn("dead")], [
    truth.events.flat().length,
    truth.dead,
    truth.dead,
  ]);
  assert.equal(await countIn("late"), counts.late);
  if (kind !== "wild") assert.equal(counts.late, 0);
  await scenario.check(world, kind, truth);
  return world;
}
