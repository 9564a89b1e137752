/** Runs a scenario through faults, and checks what it leaves. */
import assert from "node:assert/strict";
import { sleep } from "../../support/clock.ts";
import { readTopic } from "../support/logs.ts";
import { Random } from "../support/random.ts";
import { produce } from "./workload.ts";
import { World } from "./world.ts";

const TRAFFIC_MS = 30_000;
const MAX_SETTLING_MS = 400_000;
const DOWNTIME_MS = 600_000;
/** How long after a downtime the senders take to notice. It is well past the quiet period. */
const SENDERS_DELAY_MS = 20_000;
const SKEWS_MS = [20_000, 3_600_000, 30 * 86_400_000].flatMap((skewMs) => [skewMs, -skewMs]);

/** Three seeds in four have so little memory that they spill, and that they close and snapshot in many pieces. */
export function stateLimitOf(seed) {
  return [1200, 1e9, 2500, 4000][Math.floor(seed / 10) % 4];
}

/** Keeps the wanted number of machines running, and while faults are on also adds, stops and upsets them. */
export async function operate(world, wanted, kind) {
  const { time, random, broker } = world;
  while (true) {
    world.machines = world.machines.filter((machine) => machine.isAlive);
    const isChaos = world.faultChance > 0;
    if (world.isDown) {
      await sleep(time, 2000);
      continue;
    }
    const upset = (machine) => machine.skewMs = random.pick(SKEWS_MS);
    if (world.machines.length < wanted || (isChaos && random.chance(0.03))) {
      const machine = world.boot();
      if (isChaos && random.chance(0.2)) upset(machine);
    } else if (isChaos && random.chance(0.04)) random.pick(world.machines).stop();
    if (isChaos && random.chance(0.04)) upset(random.pick(world.machines));
    if (isChaos && world.rescales && !world.rescaler?.isAlive && random.chance(0.15)) {
      if (world.rescaler?.hasFinished) world.faults.push("a rescaling");
      world.rescaler = world.rescale(random.between(1, 5));
    }
    if (isChaos && kind === "wild") {
      const name = random.pick(world.plan.sources).inputTopic;
      if (random.chance(0.01)) broker.ensure({ name, partitions: broker.describe(name).partitions + 1 });
    }
    if (isChaos && random.chance(0.03) && world.disks.damage()) world.faults.push("a damaged file");
    world.disks.isFull = isChaos && random.chance(world.disks.isFull ? 0.8 : 0.01);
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

  world.hasJitter = true;
  world.stateLimitBytes = stateLimitOf(seed);
  world.rescales = seed % 7 < 3;
  const hasDowntime = kind === "live" && choice.chance(0.5);

  const truth = { events: topics.map(() => []), dead: 0 };
  const traffic = async (options) => {
    let produced;
    produce(world, topics, { kind, ...options }).then((given) => produced = given, (error) => world.errors.push(error));
    await world.runUntil(() => produced !== undefined, 2 * TRAFFIC_MS);
    produced.events.forEach((events, index) => truth.events[index].push(...events));
    truth.dead += produced.dead;
  };
  operate(world, choice.pick([1, 2, 4]), kind).catch((error) => world.errors.push(error));
  await traffic({ durationMs: hasDowntime ? TRAFFIC_MS / 2 : TRAFFIC_MS });
  if (hasDowntime) {
    const heldFromMs = world.time.nowMs();
    await world.shutDown("crash");
    await world.runFor(DOWNTIME_MS);
    world.isDown = false;
    await world.runFor(SENDERS_DELAY_MS);
    await traffic({ durationMs: TRAFFIC_MS / 2, phase: 1, heldMs: world.time.nowMs() - heldFromMs });
    world.outcome = "a downtime";
  }
  world.faultChance = 0;
  await world.runUntil(() => !world.rescaler?.isAlive, MAX_SETTLING_MS);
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
    (await Promise.all(topics.map((name) => readTopic(world.log, `${name}.${suffix}`)))).flat()
      .filter((text) => kind !== "wild" || !scenario.isExcused?.(text)).length;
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
