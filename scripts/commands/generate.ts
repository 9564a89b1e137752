import { Argument, Command, Option } from "commander";
import { history, paced } from "../../producers/generators/generator.ts";
import { durationMs, positiveNumber, wholeNumber } from "../../runtime/settings/setting_parsers.ts";
import { flagValue, LOG_SETTINGS } from "../../runtime/settings/settings.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { printLines, say } from "../../runtime/system/terminal.ts";
import type { Runtime } from "../../support/retry.ts";
import { toBytes } from "../../support/text.ts";
import { useCollector } from "./shared/collector_url.ts";
import { GENERATORS, MADE_UP_TABLES } from "./shared/generators.ts";
import { printRows } from "./shared/print_rows.ts";

interface Flags {
  readonly rate?: number;
  readonly count?: number;
  readonly history?: number;
  readonly print?: boolean;
  readonly encoding: "json" | "avro" | "json-schema";
}

const SAMPLES_FOR_A_SCHEMA = 20_000;

async function* madeUpEvents(source: string, flags: Flags, runtime: Runtime): AsyncGenerator<object[]> {
  const { generate, ratePerSecond } = await GENERATORS[source]();
  const rate = flags.rate ?? ratePerSecond;
  say(
    `These ${source} events are made up, and add to any real ones in the same tables: ${
      Number(rate.toFixed(1))
    } a second.`,
  );
  let remaining = flags.count ?? Infinity;
  const minuteMs = Math.floor(runtime.clock.nowMs() / 60_000) * 60_000;
  for (const events of history(generate, Math.ceil(rate * 60 - 1e-6), minuteMs - (flags.history ?? 0), minuteMs)) {
    if (remaining <= 0 || runtime.signal.aborted) return;
    yield events.slice(0, remaining);
    remaining -= events.length;
  }
  yield* paced(generate, rate, remaining, runtime);
}

export function generateCommand(): Command {
  const command = new Command("generate")
    .description("post made-up events to a collector, until Ctrl-C")
    .addArgument(
      new Argument("<source>", "or a lookup table, to print as CSV").choices(
        Object.keys({ ...GENERATORS, ...MADE_UP_TABLES }),
      ),
    )
    .option(
      "--rate <number>",
      "events a second (default: what suits the source)",
      flagValue("--rate", positiveNumber),
    )
    .option("--history <duration>", "begin with this much of the past, such as 1d", flagValue("--history", durationMs))
    .option("--count <number>", "stop after this many", flagValue("--count", wholeNumber(1, Number.MAX_SAFE_INTEGER)))
    .option("--print", "write them to standard output instead, as JSON Lines")
    .addOption(
      new Option("--encoding <encoding>", "other than json, write them to the log, framed for a schema registry")
        .choices(["json", "avro", "json-schema"]).default("json").conflicts(["print"]),
    );
  const readCollector = useCollector(command, [...LOG_SETTINGS, "schemaRegistryUrl"]);
  return command.action(async (source: string, flags: Flags) => {
    const rows = MADE_UP_TABLES[source]?.();
    if (rows) return printRows("csv", Object.keys(rows[0]), rows);
    const runtime = stoppableRuntime();
    const batches = madeUpEvents(source, flags, runtime);
    if (flags.print) {
      for await (const events of batches) printLines(events.map((event) => JSON.stringify(event)));
      return;
    }
    const { client, settings } = readCollector(source, runtime);
    let [accepted, rejected] = [0, 0];
    try {
      if (flags.encoding !== "json") {
        const { generate } = await GENERATORS[source]();
        const samples = [...history(generate, SAMPLES_FOR_A_SCHEMA, 0, 60_000)].flat();
        const { writeFramed } = await import("./shared/framed_events.ts");
        const onWritten = (count: number) => accepted += count;
        return await writeFramed({ source, encoding: flags.encoding, samples, batches, onWritten }, settings, runtime);
      }
      for await (const events of batches) {
        const answer = await client.post(events.map((event) => toBytes(JSON.stringify(event))));
        accepted += answer.accepted;
        rejected += answer.rejected;
      }
    } finally {
      say(`${accepted} accepted, ${rejected} rejected`);
    }
  });
}
