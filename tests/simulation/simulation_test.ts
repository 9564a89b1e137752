import assert from "node:assert/strict";
import { test } from "node:test";
import { FAULTS, STEPS } from "./machine.ts";
import { simulate } from "./simulation.ts";

/** SIMULATION_SEEDS is one seed, or FIRST-LAST. */
const [firstSeed, lastSeed = firstSeed] = (Deno.env.get("SIMULATION_SEEDS") ?? "1-300").split("-").map(Number);

test(`tables equal the batch query through faults (seeds ${firstSeed} to ${lastSeed})`, async () => {
  const faults = new Set();
  for (let seed = firstSeed; seed <= lastSeed; seed++) {
    try {
      for (const fault of (await simulate(seed)).faults) faults.add(fault);
    } catch (cause) {
      throw new Error(`Seed ${seed} failed. Run it alone with SIMULATION_SEEDS=${seed}.`, { cause });
    }
  }
  if (lastSeed - firstSeed < 250) return;
  const untried = STEPS.flatMap((step) => FAULTS.map((fault) => `${fault} at ${step}`)).filter((fault) =>
    !faults.has(fault)
  );
  assert.deepEqual(untried, []);
});

test("a seed gives the same run every time", async () => {
  const trace = (world) => [world.faults, world.time.monotonicMs(), world.random.state];
  assert.deepEqual(trace(await simulate(7)), trace(await simulate(7)));
});

test("the simulator notices a log that does not fence", async () => {
  await assert.rejects(async () => {
    for (let seed = 1; seed <= 100; seed++) await simulate(seed, { withoutFencing: true });
  }, assert.AssertionError);
});
