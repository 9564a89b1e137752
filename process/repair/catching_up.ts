import { type Log, partitionsOf, readProblems } from "../../log/mod.ts";
import { sleep } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import { type Runtime, runTogether } from "../../support/retry.ts";
import { readProgress } from "../formats/progress.ts";
import type { TablePlan } from "../plan/plan.ts";
import type { Topology } from "../plan/topology.ts";

const POLL_MS = 100;
const SAY_WAITING_AFTER_MS = 5000;
const MAX_STALL_MS = 60_000;

export interface DrainOptions {
  readonly log: Log;
  readonly topology: Topology;
  /** For messages. */
  readonly command: string;
  /** Those whose sinks are waited for too. */
  readonly tables: readonly TablePlan[];
  /** Runs the steps and those sinks until its signal aborts, in case no other process does. */
  runStages(runtime: Runtime): Promise<void>;
}

/** Waits until all that the paused sources have sent has gone through the steps. */
export async function drain(
  { log, topology, command, tables, runStages }: DrainOptions,
  runtime: Runtime,
): Promise<void> {
  const drained = new AbortController();
  const awaitReaderOf = async (topic: string, problemTopic: string, stage: string, runtime: Runtime) => {
    const inputs = partitionsOf(topology.topic(topic));
    const ends = await Promise.all(inputs.map((at) => log.offsetOf(at, "end")));
    const readOffsets = async () => inputs.map(await readProgress(log, topology.plan)).map((task) => task?.offset);
    // The stages run here if nowhere else. So one with no problem is at work, as on a long restore.
    const isAtWork = async () => {
      const problemOf = await readProblems(log, topology.plan.problemsReader);
      return !inputs.some(({ partition }) => problemOf({ topic: problemTopic, partition }));
    };
    await awaitCaughtUp({ command, stage, isAtWork }, runtime, ends, readOffsets);
  };
  await runTogether(runtime, [
    (runtime) =>
      runStages({ ...runtime, signal: AbortSignal.any([runtime.signal, drained.signal]) })
        .catch((error: unknown) => error === drained.signal.reason ? undefined : Promise.reject(error)),
    async (runtime) => {
      for (const { inputTopic, stateTopic } of topology.plan.steps) {
        await awaitReaderOf(inputTopic, stateTopic, "process", runtime);
      }
      for (const { changesTopic } of tables) await awaitReaderOf(changesTopic, changesTopic, "sink", runtime);
      drained.abort();
    },
  ]);
  runtime.signal.throwIfAborted();
}

/** Waits until a stage's tasks have reached those offsets. `readOffsets` gives undefined for a task that has never run. */
export async function awaitCaughtUp(
  { command, stage, isAtWork }: { readonly command: string; readonly stage: string; isAtWork?(): Promise<boolean> },
  { clock, reporter, signal }: Runtime,
  wanted: readonly number[],
  readOffsets: () => Promise<(number | undefined)[]>,
): Promise<void> {
  let lowestLag = Infinity;
  let movedAtMs = clock.monotonicMs();
  while (true) {
    const lag = (await readOffsets()).reduce(
      (sum: number, offset, index) => sum + Math.max(0, wanted[index] - (offset ?? -1)),
      0,
    );
    if (lag === 0) return;
    if (lag < lowestLag) [lowestLag, movedAtMs] = [lag, clock.monotonicMs()];
    const stalledMs = clock.monotonicMs() - movedAtMs;
    if (stalledMs > MAX_STALL_MS && !await isAtWork?.()) {
      throw new UserError(
        `Gave up the ${command}, and changed nothing: \`${stage}\` is not catching up. Is it running?`,
      );
    }
    if (stalledMs > SAY_WAITING_AFTER_MS) {
      reporter.sayThrottled(`Waiting for \`${stage}\` to catch up. It must be running, with the same settings.`);
    }
    await sleep(clock, POLL_MS, signal);
    signal.throwIfAborted();
  }
}
