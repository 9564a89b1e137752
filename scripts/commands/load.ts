import { Command } from "commander";
import { addFileOptions, type FileFlags } from "../../runtime/files/file_flags.ts";
import { sayUnusedRenames } from "../../runtime/files/input_file.ts";
import { lookupFileOf, readEntryLines } from "../../runtime/files/lookup_files.ts";
import { loadPlans, pipelinesOption } from "../../runtime/pipelines.ts";
import { POSTGRES_SETTINGS, useSettings } from "../../runtime/settings/settings.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { say } from "../../runtime/system/terminal.ts";
import { quote, UserError } from "../../support/errors.ts";
import { waitFor } from "../../support/retry.ts";
import { counted } from "../../support/text.ts";

export function loadCommand(): Command {
  const command = addFileOptions(new Command("load"))
    .description("add or update the rows of a lookup table in Postgres, all or none")
    .argument("<table>", "such as users or products")
    .argument("<file>", "CSV with a header, or JSON; - is standard input")
    .addOption(pipelinesOption());
  const readSettings = useSettings(command, ["dataDir", ...POSTGRES_SETTINGS]);
  return command.action(async (name: string, path: string, flags: FileFlags & { pipelines: string[] }) => {
    const settings = readSettings();
    const tables = (await loadPlans(flags.pipelines, settings)).flatMap((plan) => plan.lookupTables).filter((
      { file },
    ) => !file);
    const table = tables.find((table) => table.name === name);
    if (!table) {
      const names = [...new Set(tables.map((table) => table.name))].join(", ") || "none";
      throw new UserError(
        `There is no lookup table ${quote(name)} in Postgres to load. These pipelines have: ${names}.`,
      );
    }
    const file = lookupFileOf(table, path, flags);
    const [{ withDatabase }, { ensureLookupTable, loadEntries }] = await Promise.all([
      import("../../runtime/open_database.ts"),
      import("../../sinks/postgres/lookup_tables.ts"),
    ]);
    let count: number | undefined;
    await withDatabase(settings, stoppableRuntime(), async (database, _, runtime) => {
      await waitFor(runtime, () => ensureLookupTable(database, table));
      const refusal = (cause: string) =>
        new UserError(`Cannot load ${path} into ${name}, and changed nothing: ${cause}.`);
      const batches = readEntryLines(table, file, runtime.signal);
      count = await loadEntries(database, table, { batches, givenFields: () => file.columns, refusal });
    });
    if (count === undefined) throw new UserError("The load was stopped, and changed nothing.");
    sayUnusedRenames([file]);
    const lacking = table.columns.map(({ name }) => name).filter((name) => file.columns?.includes(name) === false);
    if (lacking.length > 0) say(`The file has no column ${lacking.join(" or ")}, so rows that were there keep theirs.`);
    say(`Loaded ${counted(count, "row")} into ${name}.`);
  });
}
