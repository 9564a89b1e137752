import { Command } from "commander";
import type { Replaced } from "../../process/plan/replay_target.ts";
import { checkLogExists, withLog } from "../../runtime/open_log.ts";
import { loadPlan, pipelinesOption } from "../../runtime/pipelines.ts";
import { postgresLookup } from "../../runtime/postgres_lookups.ts";
import { unframerOf } from "../../runtime/schema_registry.ts";
import { timeMs } from "../../runtime/settings/setting_parsers.ts";
import { flagValue, LOG_SETTINGS, POSTGRES_SETTINGS, useSettings } from "../../runtime/settings/settings.ts";
import { openTopology } from "../../runtime/stages/service.ts";
import { scratchFolder } from "../../runtime/state_folders.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { printLines } from "../../runtime/system/terminal.ts";
import { TransientError, UserError } from "../../support/errors.ts";
import { counted } from "../../support/text.ts";

export function replayCommand(): Command {
  const command = new Command("replay")
    .description("recompute a pipeline's closed rows from the log, while its stages run")
    .argument("<pipeline>", "a name, or the path of a module")
    .option("--from <time>", "begin with the window that holds this time", flagValue("--from", timeMs))
    .option("--to <time>", "end with the last window that begins before this time", flagValue("--to", timeMs))
    .addOption(pipelinesOption());
  const readSettings = useSettings(command, [
    ...LOG_SETTINGS,
    ...POSTGRES_SETTINGS,
    "geoipDatabase",
    "stateLimitMib",
    "schemaRegistryUrl",
    "acceptGaps",
  ]);
  return command.action(async (specifier: string, flags: { from?: number; to?: number; pipelines: string[] }) => {
    const settings = readSettings();
    const plan = await loadPlan(specifier, flags.pipelines, settings);
    if ((flags.from ?? -Infinity) >= (flags.to ?? Infinity)) throw new UserError("--from must be before --to.");
    if (plan.tables.length === 0) throw new UserError(`There is nothing to replay: ${plan.name} has no table.`);
    checkLogExists(settings);
    const [{ Replay }, { withReplayTarget }, { PostgresStore }, { withDatabase }, { resourcesOf }, { stateBudgetOf }] =
      await Promise.all(
        [
          import("../../process/repair/replay.ts"),
          import("../../sinks/postgres/replay_target.ts"),
          import("../../sinks/postgres/postgres_store.ts"),
          import("../../runtime/open_database.ts"),
          import("../../runtime/resources.ts"),
          import("../../runtime/state_budget.ts"),
        ],
      );
    const runtime = stoppableRuntime();
    let replaced: Replaced[] | undefined;
    await withLog(settings, runtime, async (log) => {
      const topology = await openTopology(log, plan, { acceptGaps: false }, runtime);
      await withDatabase(settings, runtime, async (database, _, runtime) => {
        const resources = await resourcesOf(
          settings,
          [plan],
          (table) => postgresLookup(table, () => Promise.resolve(database), runtime),
          await unframerOf(settings, runtime),
        );
        const options = {
          log,
          topology,
          resources,
          fromMs: flags.from,
          toMs: flags.to,
          budget: stateBudgetOf(settings),
          scratch: scratchFolder(settings.dataDir),
          acceptGaps: settings.acceptGaps,
        };
        replaced = await withReplayTarget(
          database,
          plan.tables,
          (target) => new Replay({ ...options, target }, runtime).run(),
        );
        const store = new PostgresStore(database);
        for (const table of plan.tables) while (table.retentionMs !== undefined && await store.deleteExpired(table));
      });
    }).catch((error: unknown) => {
      if (error instanceof TransientError) throw new UserError(`${error.message}. It is safe to run the replay again.`);
      if (error !== runtime.signal.reason) throw error;
    });
    if (!replaced) throw new UserError("The replay was stopped, and changed nothing.");
    printLines(replaced.map(describe));
  });
}

function describe({ table, rowsBefore, rowsAfter, rowsRefused, rowsOpen }: Replaced): string {
  return [
    `${table}: replaced ${counted(rowsBefore, "row")} with ${rowsAfter.toLocaleString("en-US")}`,
    ...rowsRefused > 0
      ? [`left out ${counted(rowsRefused, "row")} that Postgres refuses, for a constraint or a value out of range`]
      : [],
    ...rowsOpen > 0 ? [`left ${counted(rowsOpen, "row")} of open windows alone`] : [],
  ].join("; ");
}
