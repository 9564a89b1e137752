import { Command, Option } from "commander";
import { readEvent, Rejection } from "../../process/contract/event.ts";
import type { Plan, SourcePlan, StepPlan } from "../../process/contract/plan.ts";
import { presentRow, type RowChange, visibleColumns, visibleValues } from "../../process/contract/window_row.ts";
import type { Scalar } from "../../process/declare/columns.ts";
import { Recomputation } from "../../process/operators/recomputation.ts";
import { quote, UserError } from "../../support/errors.ts";
import { addReshapeOptions, InputFiles, type ReshapeFlags } from "../input_files.ts";
import { loadPlan, pipelinesOption } from "../pipelines.ts";
import { OUTPUT_FORMATS, type OutputFormat, printRows } from "../print_rows.ts";
import { useSettings } from "../settings.ts";

interface Flags extends ReshapeFlags {
  readonly pipelines: string[];
  readonly table?: string;
  readonly format: OutputFormat;
}

export function batchCommand(): Command {
  const command = new Command("batch")
    .description("run a pipeline over files, with no service, and print one of its tables")
    .argument("<pipeline>", "a name, or the path of a module")
    .argument("<files...>", "each FILE, SOURCE=FILE or LOOKUP_TABLE=FILE; - is standard input")
    .option("--table <name>", "the table, or result topic, to print")
    .addOption(new Option("--format <format>", "how to print it").choices(OUTPUT_FORMATS).default("table"))
    .addOption(pipelinesOption());
  const readSettings = useSettings(addReshapeOptions(command), ["geoipDatabase"]);
  return command.action(async (specifier: string, fileArguments: string[], flags: Flags) => {
    const settings = readSettings();
    const plan = await loadPlan(specifier, flags.pipelines, settings);
    const step = stepOf(plan, flags.table);
    const lookupOf = (argument: string) => plan.lookupTables.find(({ name }) => argument.startsWith(`${name}=`))?.name;
    const lookupFiles = new Map(
      fileArguments.filter(lookupOf).map((argument) => [lookupOf(argument)!, argument.replace(/^.*?=/, "")]),
    );
    const inputs = fileArguments.filter((argument) => !lookupOf(argument)).map((argument) => inputOf(plan, argument));
    const { resourcesOf } = await import("../resources.ts");
    const recomputation = new Recomputation(plan, resourcesOf(settings, [plan], lookupFiles));
    await addFiles(recomputation, inputs, flags);

    const columns = visibleColumns(step.node);
    const rows = recomputation.takeRows().get(step)!.sort(byKey);
    const names = columns.map((column) => column.name);
    printRows(flags.format, names, rows.map((row) => presentRow(columns, visibleValues(step.node, row))));
  });
}

interface Input {
  readonly source: SourcePlan;
  readonly path: string;
}

async function addFiles(recomputation: Recomputation, inputs: readonly Input[], flags: Flags): Promise<void> {
  const receiptMs = Date.now();
  using files = new InputFiles(inputs.map(({ path }) => path), flags);
  for (const { source, path } of inputs) {
    for await (const records of files.read(path)) {
      let accepted = 0;
      for (const record of records) {
        const event = record.problem ? new Rejection(record.problem) : readEvent(source.node, record.bytes, receiptMs);
        const rejection = event instanceof Rejection ? event : recomputation.add(source, event);
        if (rejection) files.reject(record, rejection.reason);
        else accepted++;
      }
      files.accept(accepted);
    }
  }
  files.checkUnderstood();
}

function stepOf(plan: Plan, table: string | undefined): StepPlan {
  const namesOf = (step: StepPlan) => [...step.tables.map(({ name }) => name), ...step.resultTopics];
  const matching = plan.steps.filter((step) => table === undefined || namesOf(step).includes(table));
  if (matching.length === 1) return matching[0];
  const choices = plan.steps.flatMap(namesOf).join(", ");
  throw new UserError(`--table must be one of ${choices}${table === undefined ? "" : `, not ${quote(table)}`}.`);
}

function inputOf({ name, sources }: Plan, argument: string): Input {
  const source = sources.find((source) => argument.startsWith(`${source.name}=`));
  if (source) return { source, path: argument.slice(source.name.length + 1) };
  if (sources.length === 1) return { source: sources[0], path: argument };
  const choices = sources.map((source) => `${source.name}=${argument}`).join(" or ");
  throw new UserError(`${name} has several sources, so say which one the file is: ${choices}.`);
}

function byKey([, startA, keyA]: RowChange, [, startB, keyB]: RowChange): number {
  const differing = keyA.findIndex((value, index) => value !== keyB[index]);
  return startA - startB || (differing < 0 ? 0 : compare(keyA[differing], keyB[differing]));
}

/** Nulls come first. */
function compare(a: Scalar, b: Scalar): number {
  return a === null || (b !== null && a < b) ? -1 : 1;
}
