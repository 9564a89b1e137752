/** `deno task simulate`: runs any number of seeds, on several threads, and goes on past those that fail. */
import { Command } from "commander";
import { runSeed } from "./seeds.ts";

const SEEDS_A_THREAD = 1000;
const REPORT_INTERVAL_MS = 30_000;

/** Runs in a thread, and reports each seed. */
async function runSeeds(seeds) {
  for (const seed of seeds) {
    self.postMessage(
      await runSeed(seed).then(
        ({ faults, outcome }) => ({ seed, faultCount: faults.length, outcome }),
        (error) => ({ seed, failure: error?.stack ?? String(error) }),
      ),
    );
  }
}

/** A thread ends after so many seeds, since a simulated machine that has crashed may never be collected. */
function runInThread(seeds, onResult) {
  const thread = new Worker(import.meta.url, { type: "module" });
  thread.postMessage(seeds);
  return new Promise((resolve) => {
    thread.onmessage = ({ data }) => {
      onResult(data);
      if (data.seed === seeds.at(-1)) resolve(thread.terminate());
    };
  });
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
      const length = Math.min(SEEDS_A_THREAD, Math.ceil((from + count - next) / jobs));
      await runInThread(Array.from({ length }, () => next++), (result) => {
        if (result.failure) console.log(`Seed ${result.seed} failed: ${result.failure}`);
        results.push(result);
      });
    }
  }));
  clearInterval(reporting);
  const outcomes = Map.groupBy(results.flatMap(({ outcome }) => outcome ?? []), (outcome) => outcome);
  for (const outcome of [...outcomes.keys()].sort()) console.log(`${outcomes.get(outcome).length} with ${outcome}`);
  console.log(summary());
  Deno.exit(results.some(({ failure }) => failure) ? 1 : 0);
}

if ("WorkerGlobalScope" in globalThis) {
  self.onmessage = ({ data }) => runSeeds(data);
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
