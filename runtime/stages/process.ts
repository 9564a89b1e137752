import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { type ProcessorOptions, runProcessor } from "../../process/runner/processor.ts";
import type { StateBudget } from "../../process/state/state_budget.ts";
import { messageOf, UserError } from "../../support/errors.ts";
import type { Meter } from "../../support/meter.ts";
import { type Runtime, unlessAborted } from "../../support/retry.ts";
import { databaseOnDemand, postgresLookup } from "../postgres_lookups.ts";
import { resourcesOf } from "../resources.ts";
import { unframerOf } from "../schema_registry.ts";
import type { Settings } from "../settings/settings.ts";
import { stateBudgetOf, workerLimitBytes } from "../state_budget.ts";
import { stateFoldersIn } from "../state_folders.ts";
import { MODULE_EXTENSION } from "../system/paths.ts";
import { allOf, failurePublisher, openTopology, restarting, type Service, withNoSay } from "./service.ts";

/** Each takes memory, so more are for the user to ask for. */
const MAX_UNASKED_WORKERS = 4;
/** A worker loads the pipelines' files for itself. One that started later might run an edit that nobody has deployed. */
const FURTHER_WORKERS_WITHIN_MS = 30_000;
const ISOLATION_POLL_MS = 50;

export type ToWorker =
  | { readonly settings: Settings; readonly pipelines: readonly string[]; readonly workerCount: number }
  | "isolate failures"
  | "stop";
export type FromWorker =
  | { readonly isReady: boolean }
  | { readonly line: string }
  | { readonly measured: Parameters<Meter> }
  | { readonly ended: { readonly problem?: string; readonly stack?: string } };

/**
 * This thread is the first worker. Each further one is a thread with a log and a place in the groups of its own. Unless
 * their number is set, they run only if the stage starts with a backlog, and leave `reservedCores` to the rest of the
 * process.
 */
export async function processStage(
  log: Log,
  plans: readonly Plan[],
  pipelines: readonly string[],
  settings: Settings,
  runtime: Runtime,
  { reservedCores = 0 } = {},
): Promise<Service> {
  const threadsUpTo = (count: number) =>
    Array.from({ length: Math.max(0, count - 1) }, () => workerThread({ settings, pipelines, workerCount: count }));
  const budget = stateBudgetOf(settings, settings.workers);
  if (settings.workers !== undefined) {
    return allOf([
      await worker(log, plans, settings, budget, runtime),
      ...threadsUpTo(settings.workers).map((thread) => restarting("A worker", thread)),
    ]);
  }
  const backlog = Promise.withResolvers<number>();
  const lastStartMs = runtime.clock.monotonicMs() + FURTHER_WORKERS_WITHIN_MS;
  const onBacklog = (partitions: number) => {
    if (partitions > 1 && runtime.clock.monotonicMs() <= lastStartMs) backlog.resolve(partitions);
  };
  const further: Service = async (runtime) => {
    const partitions = await unlessAborted(backlog.promise, runtime.signal);
    const count = Math.min(navigator.hardwareConcurrency - reservedCores, partitions, MAX_UNASKED_WORKERS);
    if (count > 1) {
      budget.limitBytes = workerLimitBytes(settings, count);
      runtime.reporter.say(`There is a backlog, so ${count} workers run from now on. --workers sets their number.`);
    }
    await Promise.all(
      threadsUpTo(count).map((thread) =>
        thread(runtime, () => {}).catch((error: unknown) => {
          // A pipeline's module may not bear being loaded twice. Any other fault will meet the first worker too.
          runtime.reporter.say(`Going on without a further worker: ${messageOf(error)}`);
        })
      ),
    );
  };
  return allOf([await worker(log, plans, settings, budget, runtime, onBacklog), withNoSay(further)]);
}

export async function worker(
  log: Log,
  plans: readonly Plan[],
  settings: Settings,
  budget: StateBudget,
  runtime: Runtime,
  onBacklog?: ProcessorOptions["onBacklog"],
): Promise<Service> {
  const database = databaseOnDemand(settings);
  const shared = {
    log,
    resources: await resourcesOf(
      settings,
      plans,
      (table) => postgresLookup(table, database.get, runtime),
      await unframerOf(settings, runtime),
    ),
    budget,
    folderOf: stateFoldersIn(settings.dataDir),
    time: settings,
    workerCount: settings.workers,
    acceptGaps: settings.acceptGaps,
    onBacklog,
  };
  const processors = plans.map((plan) => {
    const processor: Service = async (runtime, onReadiness) =>
      await runProcessor(
        { ...shared, topology: await openTopology(log, plan, settings, runtime), onReadiness },
        runtime,
      );
    const onFailure = failurePublisher(log, [plan], ({ sources }) => [sources[0].stateTopic]);
    return restarting(`The pipeline ${plan.name}`, processor, onFailure);
  });
  return allOf([...processors, restarting("The database of lookup tables", database.run)]);
}

function workerThread(start: ToWorker): Service {
  return ({ clock, signal, reporter, meter, isolatesFailures }, onReadiness) =>
    new Promise((resolve, reject) => {
      const thread = new Worker(new URL(`./process_worker${MODULE_EXTENSION}`, import.meta.url), { type: "module" });
      thread.onmessage = ({ data }: MessageEvent<FromWorker>) => {
        if ("isReady" in data) return onReadiness(data.isReady);
        if ("line" in data) return reporter.sayThrottled(data.line);
        if ("measured" in data) return meter?.(...data.measured);
        thread.terminate();
        if (data.ended.problem) reject(new UserError(data.ended.problem));
        else if (data.ended.stack) reject(new Error(`A worker failed: ${data.ended.stack}`));
        else resolve();
      };
      thread.onerror = (event) => {
        event.preventDefault();
        reject(new Error(`A worker failed: ${event.message}`));
      };
      thread.postMessage(start);
      const passOnIsolation = () => {
        if (isolatesFailures?.()) thread.postMessage("isolate failures" satisfies ToWorker);
        else if (isolatesFailures && !signal.aborted) clock.setTimer(ISOLATION_POLL_MS, passOnIsolation);
      };
      passOnIsolation();
      const stop = () => thread.postMessage("stop" satisfies ToWorker);
      if (signal.aborted) stop();
      else signal.addEventListener("abort", stop);
    });
}
