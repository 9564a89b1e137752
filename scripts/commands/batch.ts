import { Command, Option } from "commander";
import type { Row } from "../../process/api/columns.ts";
import type { LookupTable } from "../../process/api/lookup_table.ts";
import { readEvent, Rejection } from "../../process/decode/event.ts";
import { readingOf } from "../../process/decode/input_fields.ts";
import { presentRow, presentStoredRow, visibleColumns } from "../../process/formats/row_change.ts";
import type { OutputPlan, Plan, SourcePlan } from "../../process/plan/plan.ts";
import type { Lookup } from "../../process/plan/resources.ts";
import { Recomputation } from "../../process/repair/recomputation.ts";
import { SortedRows } from "../../process/repair/sorted_rows.ts";
import { MemoryFolder } from "../../process/state/disk/memory_folder.ts";
import { addFileOptions, type FileFlags } from "../../runtime/files/file_flags.ts";
import { InputFile } from "../../runtime/files/input_file.ts";
import { fileLookup, lookupFileOf, lookupIn } from "../../runtime/files/lookup_files.ts";
import { loadPlan, pipelinesOption } from "../../runtime/pipelines.ts";
import { useSettings } from "../../runtime/settings/settings.ts";
import { stateBudgetOf } from "../../runtime/state_budget.ts";
import { scratchFolder } from "../../runtime/state_folders.ts";
import { isGranted } from "../../runtime/system/permissions.ts";
import { printable, printLines, say } from "../../runtime/system/terminal.ts";
import { systemClock } from "../../support/clock.ts";
import { quote, UserError } from "../../support/errors.ts";
import { toExactJson } from "../../support/exact_json.ts";
import { Reporter } from "../../support/reporter.ts";
import { FilePass } from "./shared/file_pass.ts";
import { OUTPUT_FORMATS, type OutputFormat, printRows } from "./shared/print_rows.ts";

interface Flags extends FileFlags {
  readonly pipelines: string[];
  readonly table?: string;
  readonly format: OutputFormat;
}

export function batchCommand(): Command {
  const command = new Command("batch")
    .description("run a pipeline over files, with no service, and print one of its tables")
    .argument("<pipeline>", "a name, or the path of a module")
    .argument("<files...>", "each FILE, SOURCE=FILE or LOOKUP_TABLE=FILE; - is standard input")
    .option("--table <name>", "the table, result topic, Parquet prefix or sink to print")
    .addOption(new Option("--format <format>", "how to print it").choices(OUTPUT_FORMATS).default("table"))
    .addOption(pipelinesOption());
  const readSettings = useSettings(addFileOptions(command), ["geoipDatabase", "stateLimitMib"]);
  return command.action(async (specifier: string, fileArguments: string[], flags: Flags) => {
    const settings = readSettings();
    const plan = await loadPlan(specifier, flags.pipelines, settings);
    const output = outputOf(plan, flags.table);
    const isLookup = (argument: string) => plan.lookupTables.some(({ name }) => argument.startsWith(`${name}=`));
    const inputs = fileArguments.filter((argument) => !isLookup(argument)).map((argument) => inputOf(plan, argument));
    const { resourcesOf } = await import("../../runtime/resources.ts");
    const reporter = new Reporter(say, systemClock);
    const budget = stateBudgetOf(settings);
    const scratch = isGranted({ name: "write" }) ? scratchFolder() : new MemoryFolder();
    using rows = new SortedRows(output.shape, scratch, budget);
    using recomputation: Recomputation = new Recomputation({
      plan,
      outputs: [output],
      resources: await resourcesOf(settings, [plan], (table) => lookupOf(table, fileArguments, flags)),
      budget,
      scratch,
      runtime: { clock: systemClock, signal: new AbortController().signal },
      takeRows: () => rows.add(recomputation.takeRows(output)),
      onRejected: (step, { reason }) => reporter.sayThrottled(printable(`A row of ${step.name} failed: ${reason}`)),
    });
    await addFiles(recomputation, inputs, flags);
    await recomputation.finish();

    const columns = visibleColumns(output.shape);
    if (flags.format === "json") {
      return printLines(rows.values().map((values) => toExactJson(presentStoredRow(columns, values))));
    }
    const presented = { [Symbol.iterator]: () => rows.values().map((values) => presentRow(columns, values)) };
    printRows(flags.format, columns.map(({ name }) => name), presented);
  });
}

/** `batch` runs with no service, so it never reads a lookup table from Postgres. */
async function lookupOf(table: LookupTable, fileArguments: readonly string[], flags: Flags): Promise<Lookup> {
  const paths = fileArguments.filter((argument) => argument.startsWith(`${table.name}=`));
  if (paths.length > 1) throw new UserError(`The lookup table ${table.name} takes one file, not ${paths.length}.`);
  if (paths.length === 1) {
    // The other flags describe the events' files.
    const { timeZone, dateOrder, decimalMark } = flags;
    return await fileLookup(
      table,
      lookupFileOf(table, paths[0].slice(table.name.length + 1), { timeZone, dateOrder, decimalMark }),
    );
  }
  if (table.file) return await fileLookup(table);
  say(`Nothing is found in ${table.name}, as no ${table.name}=FILE was given.`);
  return lookupIn(new Map());
}

interface Input {
  readonly source: SourcePlan;
  readonly path: string;
}

async function addFiles(recomputation: Recomputation, inputs: readonly Input[], flags: Flags): Promise<void> {
  const receiptMs = Date.now();
  const files = inputs.map(({ source, path }) => new InputFile(path, readingOf(source.node), flags));
  using pass = new FilePass(files);
  for (const [position, { source }] of inputs.entries()) {
    for await (const records of pass.read(files[position])) {
      const outcomes = records.map((record) =>
        record.problem ? new Rejection(record.problem) : readEvent(source.node, record.bytes, receiptMs)
      );
      const valid = [...outcomes.keys()].filter((index) => !(outcomes[index] instanceof Rejection));
      const events = valid.map((index) => outcomes[index] as Row);
      await recomputation.addAll(
        source,
        events,
        new Float64Array(events.length).fill(receiptMs),
        (rejection, index) => {
          outcomes[valid[index]] = rejection;
          pass.noteStepFailure(rejection.reason);
        },
      );
      outcomes.forEach((outcome, index) => outcome instanceof Rejection && pass.reject(records[index], outcome.reason));
      pass.accept(outcomes.filter((outcome) => !(outcome instanceof Rejection)).length);
    }
  }
  pass.checkUnderstood();
}

/** The name may be left out where all outputs have the same rows. */
function outputOf({ tables, topics, parquets, customSinks }: Plan, table: string | undefined): OutputPlan {
  const outputs = [...tables, ...topics, ...parquets, ...customSinks];
  const matching = outputs.filter(({ name }) => table === undefined || name === table.replace(/\/$/, ""));
  if (matching.length > 0 && (table !== undefined || matching.every(({ input }) => input === matching[0].input))) {
    return matching[0];
  }
  const choices = [...new Set(outputs.map(({ name }) => name))].join(", ");
  throw new UserError(`--table must be one of ${choices}${table === undefined ? "" : `, not ${quote(table)}`}.`);
}

function inputOf({ name, sources }: Plan, argument: string): Input {
  const source = sources.find((source) => argument.startsWith(`${source.name}=`));
  if (source) return { source, path: argument.slice(source.name.length + 1) };
  if (sources.length === 1) return { source: sources[0], path: argument };
  const choices = sources.map((source) => `${source.name}=${argument}`).join(" or ");
  throw new UserError(`${name} has several sources, so say which one the file is: ${choices}.`);
}
