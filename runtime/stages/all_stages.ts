/** Every stage in one process, for `start` and `demo`. */
import { join } from "node:path";
import type { Plan } from "../../process/plan/plan.ts";
import { lagsOf } from "../../process/repair/lag.ts";
import { sleep } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import { type Runtime, unlessAborted } from "../../support/retry.ts";
import { serve } from "../http.ts";
import { withLog } from "../open_log.ts";
import type { Settings } from "../settings/settings.ts";
import { tryLock } from "../system/file_lock.ts";
import { reportStrayErrors } from "../system/stray_errors.ts";
import { customSinksStage } from "./custom_sinks.ts";
import { dashboardStage } from "./dashboard.ts";
import { ingestStage } from "./ingest.ts";
import { parquetStage } from "./parquet.ts";
import { processStage } from "./process.ts";
import {
  allOf,
  failurePublisher,
  inOrder,
  restarting,
  type Service,
  withBriefSay,
  withNoSay,
  withSayUntilReady,
} from "./service.ts";
import { sinkStage } from "./sink.ts";
import type { StageRuntime } from "./stage_runtime.ts";

/** Long enough for a predecessor that was just told to stop. */
const LOCK_WAIT_MS = 2000;

export interface Addresses {
  readonly dashboard: string;
  readonly collector: string;
  readonly log: string;
  postgres?: string;
  parquet?: string;
}

export interface AllStagesOptions {
  readonly plans: readonly Plan[];
  /** As the user named them, for further workers to load. */
  readonly pipelines: readonly string[];
  readonly settings: Settings;
  /** Runs beside the stages, from when they are first ready. */
  whenReady(addresses: Addresses, runtime: Runtime): Promise<void>;
}

export async function runAllStages(
  { plans, pipelines, settings, whenReady }: AllStagesOptions,
  runtime: StageRuntime,
): Promise<void> {
  using _lock = await lockDataDir(settings.dataDir, runtime);
  await withLog(settings, runtime, async (log) => {
    let isReady = false;
    let hasStarted = false;
    const firstReady = Promise.withResolvers<void>();
    // Encoding Parquet takes a core, and so may a Postgres on the same machine.
    const process = await processStage(log, plans, pipelines, settings, runtime, { reservedCores: 1 });
    const ingest = ingestStage(log, plans, settings, runtime, () => isReady);
    await using server = serve(settings, settings.port, "TIDEMARK_PORT", ingest.handler);
    // At once, so that no request is taken that the log would be closed under.
    runtime.signal.addEventListener("abort", server.close);
    const dashboard = dashboardStage(log, plans, settings, runtime);
    await using dashboardServer = serve(settings, settings.dashboardPort, "TIDEMARK_DASHBOARD_PORT", dashboard.handler);
    runtime.metrics.readLags = () => lagsOf(log, plans);
    const addresses: Addresses = { dashboard: dashboardServer.url, collector: server.url, log: log.description };
    const beside: Service = async (runtime) => {
      await unlessAborted(firstReady.promise, runtime.signal);
      await whenReady(addresses, runtime);
    };
    // Rows wait for their files in the log, so a store that is down is no reason to turn events away.
    const parquet = withBriefSay(parquetStage(log, plans, settings, (location) => addresses.parquet = location));
    const sink = sinkStage(log, plans, settings, (url) => addresses.postgres = url);
    const onLakeFailure = failurePublisher(log, plans, ({ parquets }) => parquets.map(({ stateTopic }) => stateTopic));
    const onSinkFailure = failurePublisher(log, plans, ({ tables }) => tables.map(({ changesTopic }) => changesTopic));
    using _strays = reportStrayErrors(runtime.reporter, () => hasStarted);
    await allOf([
      restarting("The collector's link to the log", ingest.service),
      inOrder(process, restarting("The Parquet sink", parquet, onLakeFailure)),
      withSayUntilReady(restarting("The sink of the tables", sink, onSinkFailure)),
      withSayUntilReady(customSinksStage(log, plans, settings)),
      withSayUntilReady(restarting("The dashboard's link to Postgres", dashboard.service)),
      withNoSay(beside),
      // Until the start has succeeded a failure ends the process, since whoever started it is there to see why.
    ])({ ...runtime, isolatesFailures: () => hasStarted }, (now) => {
      isReady = now;
      hasStarted ||= isReady;
      if (isReady) firstReady.resolve();
    });
  });
}

async function lockDataDir(dataDir: string, { clock }: Runtime): Promise<Disposable> {
  const path = join(dataDir, "start.lock");
  for (const deadlineMs = clock.monotonicMs() + LOCK_WAIT_MS; clock.monotonicMs() < deadlineMs;) {
    const lock = tryLock(path);
    if (lock) return lock;
    await sleep(clock, 50);
  }
  const holder = await Deno.readTextFile(path).catch(() => "unknown");
  throw new UserError(
    `Tidemark is already running on ${dataDir}, as process ${holder}: stop that, or set TIDEMARK_DATA_DIR.`,
  );
}
