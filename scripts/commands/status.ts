import { Command, Option } from "commander";
import type { Log } from "../../log/mod.ts";
import type { Unframer } from "../../process/decode/framing.ts";
import type { DeadLetter, Origin } from "../../process/formats/dead_letter.ts";
import type { SourcePlan } from "../../process/plan/plan.ts";
import { DeadLetters } from "../../process/repair/dead_letters.ts";
import { StatusReader } from "../../process/repair/status.ts";
import { checkLogExists, withLog } from "../../runtime/open_log.ts";
import { loadPlans, pipelinesOption, sourcesOf } from "../../runtime/pipelines.ts";
import { unframerOf } from "../../runtime/schema_registry.ts";
import { wholeNumber } from "../../runtime/settings/setting_parsers.ts";
import { flagValue, LOG_SETTINGS, useSettings } from "../../runtime/settings/settings.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { printable, printLines, say } from "../../runtime/system/terminal.ts";
import type { Runtime } from "../../support/retry.ts";
import { counted } from "../../support/text.ts";
import { OUTPUT_FORMATS, type OutputFormat, printRows } from "./shared/print_rows.ts";

const MAX_ORIGINAL_CHARS_IN_TABLE = 120;

interface Flags {
  readonly pipelines: string[];
  readonly format: OutputFormat;
  readonly dead?: boolean;
  readonly limit: number;
  readonly resend?: boolean;
}

export function statusCommand(): Command {
  const command = new Command("status")
    .description("show each stage's lag, watermark, late and dead counts, and problems")
    .addOption(new Option("--format <format>", "how to print it").choices(OUTPUT_FORMATS).default("table"))
    .addOption(new Option("--json", "the same as --format json").implies({ format: "json" }))
    .option("--dead", "show the newest dead letters instead")
    .option(
      "--limit <count>",
      "how many dead letters of each source",
      flagValue("--limit", wholeNumber(1, 100_000)),
      20,
    )
    .addOption(new Option("--resend", "send again the dead letters that are acceptable now").conflicts("dead"))
    .addOption(pipelinesOption());
  const readSettings = useSettings(command, [...LOG_SETTINGS, "schemaRegistryUrl"]);
  return command.action(async (flags: Flags) => {
    const settings = readSettings();
    const plans = await loadPlans(flags.pipelines, settings);
    checkLogExists(settings);
    const runtime = stoppableRuntime();
    await withLog(settings, runtime, async (log) => {
      if (flags.resend) return await resend(log, sourcesOf(plans), flags, await unframerOf(settings, runtime), runtime);
      if (flags.dead) return await showDead(log, sourcesOf(plans), flags, runtime);
      const rows = (await new StatusReader(log, plans, runtime).read()).map(({ status }) => status);
      const isTable = flags.format === "table";
      printRows(flags.format, Object.keys(rows[0]).filter((name) => !isTable || name !== "problem"), rows);
      for (const { pipeline, stage, name, state, problem } of rows) {
        if (isTable && problem) printLines(["", printable(`${pipeline} ${stage} ${name}, ${state}: ${problem}`)]);
      }
      for (const { name, inputTopic } of sourcesOf(plans)) {
        if (!rows.some((row) => row.stage === "source" && row.name === name && row.partitions === 0)) continue;
        say(`There is no topic ${inputTopic}: nothing has run ${name} with these settings yet.`);
      }
    });
  });
}

async function resend(
  log: Log,
  sources: readonly SourcePlan[],
  { format }: Flags,
  unframer: Unframer,
  runtime: Runtime,
): Promise<void> {
  for (const source of sources) {
    const { resent, kept } = await new DeadLetters(log, source, runtime).resend(unframer);
    const sentence = `${source.name}: resent ${counted(resent, "event")}; ${counted(kept, "dead letter")} left`;
    printLines([format === "json" ? JSON.stringify({ source: source.name, resent, kept }) : sentence]);
  }
}

async function showDead(
  log: Log,
  sources: readonly SourcePlan[],
  { format, limit }: Flags,
  runtime: Runtime,
): Promise<void> {
  const letters: (DeadLetter & { source: string })[] = [];
  for (const source of sources) {
    const newest: DeadLetter[] = [];
    for await (const letter of new DeadLetters(log, source, runtime).list()) {
      if (newest.push(letter) >= 2 * limit) newest.splice(0, limit);
    }
    for (const letter of newest.slice(-limit)) letters.push({ source: source.name, ...letter });
  }
  if (format === "json") return printLines(letters.map((letter) => JSON.stringify(letter)));
  const rows = letters.map(({ source, received_at, origin, reason, text, base64 }) => {
    const original = (text ?? `base64:${base64}`).slice(
      0,
      format === "table" ? MAX_ORIGINAL_CHARS_IN_TABLE : undefined,
    );
    return { source, received_at, origin: describe(origin), reason, original };
  });
  printRows(format, ["source", "received_at", "origin", "reason", "original"], rows);
}

function describe(origin: Origin): string {
  if (origin.stage === "ingest") return `request, line ${origin.line}`;
  if (origin.stage === "step") return `step ${origin.step}`;
  return origin.stage === "sink"
    ? `sink of ${origin.table}`
    : `${origin.topic}[${origin.partition}] offset ${origin.offset}`;
}
