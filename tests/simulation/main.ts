/** `deno task simulate`: runs any number of seeds, on several threads, and goes on past those that fail. */
import { Command } from "commander";
import { runSeed } from "./seeds.ts";

const SEEDS_A_TURN = 50;
const REPORT_INTERVAL_MS = 30_000;

async function runSeeds(seeds) {
  const results = [];
  for (const seed of seeds) {
    results.push(
      await runSeed(seed).then(
        ({ faults, outcome }) => ({ seed, faultCount: faults.length, outcome }),
        (error) => ({ seed, failure: error?.stack ?? String(error) }),
      ),
    );
  }
  return results;
}

/** Each turn has a thread of its own, since a simulated machine that has crashed is never collected. */
function runInThread(seeds) {
  const thread = new Worker(import.meta.url, { type: "module" });
  thread.postMessage(seeds);
  return new Promise((resolve) => thread.onmessage = ({ data }) => resolve(data)).finally(() => thread.terminate());
}

async function simulateAll(count, { from, jobs }) {
  const startMs = performance.now();
  const results = [];
  const summary = () =>
    `${results.length} seeds in ${Math.round((performance.now() - startMs) / 1000)} s, ` +
    `${results.reduce((sum, { faultCount = 0 }) => sum + faultCount, 0)} faults, ` +
    `${results.filter(({ failure }) => failure).length} failed`;
  const reporting = setInterval(() => console.error(summary()), REPORT_INTERVAL_MS);
  let next = from;
  await Promise.all(Array.from({ length: jobs }, async () => {
    while (next < from + count) {
      const seeds = Array.from({ length: Math.min(SEEDS_A_TURN, from + count - next) }, () => next++);
      for (const result of await runInThread(seeds)) {
        if (result.failure) console.log(`Seed ${result.seed} failed: ${result.failure}`);
        results.push(result);
      }
    }
  }));
  clearInterval(reporting);
  const outcomes = Map.groupBy(results.flatMap(({ outcome }) => outcome ?? []), (outcome) => outcome);
  for (const outcome of [...outcomes.keys()].sort()) console.log(`${outcomes.get(outcome).length} with ${outcome}`);
  console.log(summary());
  Deno.exit(results.some(({ failure }) => failure) ? 1 : 0);
}

if ("WorkerGlobalScope" in globalThis) {
  self.onmessage = async ({ data }) => self.postMessage(await runSeeds(data));
} else {
  const command = new Command("simulate");
  const wholeNumber = (text) =>
    /^[1-9]\d*$/.test(text) ? Number(text) : command.error(`${text} is not a whole number from 1`);
  await command.description("run the simulator")
    .argument("<count>", "how many seeds", wholeNumber)
    .option("--from <seed>", "the first of them", wholeNumber, 1)
    .option("--jobs <count>", "how many at a time", wholeNumber, navigator.hardwareConcurrency)
    .action(simulateAll)
    .parseAsync(Deno.args, { from: "user" });
}
