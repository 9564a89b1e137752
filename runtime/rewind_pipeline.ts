import type { Log } from "../log/mod.ts";
import type { Plan } from "../process/plan/plan.ts";
import { rewind, type Rewound } from "../process/repair/rewind.ts";
import { runProcessor } from "../process/runner/processor.ts";
import { readClosedRows } from "../sinks/postgres/closed_rows.ts";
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

/** Wires `rewind` to the log and the database that the settings name. */
export async function rewindPipeline(
  log: Log,
  plan: Plan,
  toMs: number | undefined,
  settings: Settings,
  runtime: Runtime,
): Promise<Rewound[]> {
  const topology = await openTopology(log, plan, settings, runtime);
  const database = databaseOnDemand(settings);
  const lookupOf = (table: Plan["lookupTables"][number]) => postgresLookup(table, database.get, runtime);
  const resources = await resourcesOf(settings, [plan], lookupOf, await unframerOf(settings, runtime));
  const shared = { log, topology, resources, budget: stateBudgetOf(settings), acceptGaps: false, onReadiness() {} };
  const runStages = (runtime: Runtime) =>
    runTogether(runtime, [
      (runtime) => runProcessor({ ...shared, folderOf: stateFoldersIn(settings.dataDir), time: settings }, runtime),
      async (runtime) => {
        if (plan.tables.length === 0) return;
        const store = new PostgresStore(await unlessAborted(database.get(), runtime.signal));
        await runTableSink({ ...shared, store }, runtime);
      },
    ]);

  let rewound: Rewound[] = [];
  const done = new AbortController();
  await runTogether({ ...runtime, signal: AbortSignal.any([runtime.signal, done.signal]) }, [
    (runtime) => database.run(runtime, () => {}),
    async (runtime) => {
      rewound = await rewind({
        ...shared,
        scratch: scratchFolder(settings.dataDir),
        toMs,
        runStages,
        readClosedRows: async (table, afterMs) => readClosedRows(await database.get(), table, afterMs),
      }, runtime);
      done.abort();
    },
  ]);
  runtime.signal.throwIfAborted();
  return rewound;
}
