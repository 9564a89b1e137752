/** Wires `rewind` and `rescale` to the log and the database that the settings name. */
import type { Log } from "../log/mod.ts";
import type { Plan } from "../process/plan/plan.ts";
import { rescale, type RescaleOptions } from "../process/repair/rescale.ts";
import { rewind, type Rewound } from "../process/repair/rewind.ts";
import { runProcessor } from "../process/runner/processor.ts";
import { readClosedRows } from "../sinks/postgres/closed_rows.ts";
import type { Database } from "../sinks/postgres/database.ts";
import { PostgresStore } from "../sinks/postgres/postgres_store.ts";
import { runTableSink } from "../sinks/postgres/table_sink.ts";
import { type Runtime, runTogether, unlessAborted } from "../support/retry.ts";
import { databaseOnDemand, postgresLookup } from "./postgres_lookups.ts";
import { resourcesOf } from "./resources.ts";
import { unframerOf } from "./schema_registry.ts";
import type { Settings } from "./settings/settings.ts";
import { openTopology } from "./stages/service.ts";
import { stateBudgetOf } from "./state_budget.ts";
import { scratchFolder, stateFoldersIn } from "./state_folders.ts";

interface Repair extends Omit<RescaleOptions, "taskCount"> {
  /** Starts the embedded Postgres if it has to. */
  database(): Promise<Database>;
}

export function rewindPipeline(
  log: Log,
  plan: Plan,
  toMs: number | undefined,
  settings: Settings,
  runtime: Runtime,
): Promise<Rewound[]> {
  return withRepair(log, plan, settings, runtime, (repair, runtime) => {
    const runSink = async (runtime: Runtime) => {
      if (plan.tables.length === 0) return;
      const store = new PostgresStore(await unlessAborted(repair.database(), runtime.signal));
      await runTableSink({ ...repair, store, acceptGaps: false, onReadiness() {} }, runtime);
    };
    return rewind({
      ...repair,
      toMs,
      runStages: (runtime) => runTogether(runtime, [repair.runStages, runSink]),
      readClosedRows: async (table, afterMs) => readClosedRows(await repair.database(), table, afterMs),
    }, runtime);
  });
}

export function rescalePipeline(
  log: Log,
  plan: Plan,
  taskCount: number,
  settings: Settings,
  runtime: Runtime,
): ReturnType<typeof rescale> {
  return withRepair(log, plan, settings, runtime, (repair, runtime) => rescale({ ...repair, taskCount }, runtime));
}

async function withRepair<Result>(
  log: Log,
  plan: Plan,
  settings: Settings,
  runtime: Runtime,
  work: (repair: Repair, runtime: Runtime) => Promise<Result>,
): Promise<Result> {
  const topology = await openTopology(log, plan, settings, runtime);
  const database = databaseOnDemand(settings);
  const lookupOf = (table: Plan["lookupTables"][number]) => postgresLookup(table, database.get, runtime);
  const resources = await resourcesOf(settings, [plan], lookupOf, await unframerOf(settings, runtime));
  const shared = { log, topology, resources, budget: stateBudgetOf(settings) };
  const processing = { folderOf: stateFoldersIn(settings.dataDir), time: settings, acceptGaps: false };
  const repair: Repair = {
    ...shared,
    scratch: scratchFolder(settings.dataDir),
    database: database.get,
    runStages: (runtime) => runProcessor({ ...shared, ...processing, onReadiness() {} }, runtime),
  };

  let result: Result;
  const done = new AbortController();
  await runTogether({ ...runtime, signal: AbortSignal.any([runtime.signal, done.signal]) }, [
    (runtime) => database.run(runtime, () => {}),
    async (runtime) => {
      result = await work(repair, runtime);
      done.abort();
    },
  ]);
  runtime.signal.throwIfAborted();
  return result!;
}
