import assert from "node:assert/strict";
import { test } from "node:test";
import { caseCount } from "../support/thoroughness.ts";
import { DISASTERS, simulateDisaster } from "./disasters.ts";
import { FAULTS, STEPS } from "./machine.ts";
import { joinScenario, windowsScenario } from "./scenarios.ts";
import { runSeed } from "./seeds.ts";
import { simulate } from "./simulation.ts";

const MAX_SEEDS = 300;
const MIN_SEEDS = caseCount(MAX_SEEDS);

test(`tables, topics and files equal the batch query through faults (at least ${MIN_SEEDS} seeds)`, async () => {
  const faults = new Set();
  const all = STEPS.flatMap((step) => FAULTS.map((fault) => `${fault} at ${step}`));
  const missing = () =>
    [...all, ...Object.keys(DISASTERS), "a downtime", "a damaged file", "a rescaling"].filter((fault) =>
      !faults.has(fault)
    );
  for (let seed = 1; seed <= (missing().length > 0 ? MAX_SEEDS : MIN_SEEDS); seed++) {
    try {
      const world = await runSeed(seed);
      assert(world.disks.writtenBytes > 0 || world.stateLimitBytes === 1e9, "a seed with little memory spills");
      for (const fault of [...world.faults, world.outcome?.split(",")[0]]) faults.add(fault);
    } catch (cause) {
      throw new Error(`Seed ${seed} failed. Run it alone with: deno task simulate 1 --from ${seed}`, { cause });
    }
  }
  assert.deepEqual(missing(), []);
});

test("a seed gives the same run every time", async () => {
  const trace = (world) => [world.faults, world.time.monotonicMs(), world.random.state];
  for (const scenario of [windowsScenario, joinScenario]) {
    assert.deepEqual(trace(await simulate(7, scenario)), trace(await simulate(7, scenario)));
  }
});

test("the simulator notices a log that does not fence", async () => {
  for (const scenario of [windowsScenario, joinScenario]) {
    let failure;
    // Some seeds end sooner, when a task finds its input trimmed by a twin.
    for (let seed = 1; seed <= 100 && !(failure instanceof assert.AssertionError); seed++) {
      failure = await simulate(seed, scenario, { withoutFencing: true }).then(() => undefined, (error) => error);
    }
    assert(failure instanceof assert.AssertionError);
  }
});

test("the simulator notices readers that go by offsets alone", async () => {
  let failure;
  for (let seed = 1; seed <= 50 && !failure; seed++) {
    failure = await simulateDisaster(seed, { withoutMarks: true }).then(() => undefined, (error) => error);
  }
  assert(failure instanceof assert.AssertionError);
});
