import { Argument, Command } from "commander";
import velib from "../../pipelines/velib/pipeline.ts";
import { CollectorClient } from "../../producers/collector_client.ts";
import { type EventGenerator, history, paced } from "../../producers/generators/generator.ts";
import { velibStations } from "../../producers/generators/velib.ts";
import { webTraffic } from "../../producers/generators/web_traffic.ts";
import type { Runtime } from "../../support/retry.ts";
import { toBytes } from "../../support/text.ts";
import { useCollectorUrl } from "../collector_url.ts";
import { stoppableRuntime } from "../lifecycle.ts";
import { loadLookupTable } from "../lookup_files.ts";
import { durationMs, positiveNumber, wholeNumber } from "../setting_parsers.ts";
import { flagValue } from "../settings.ts";
import { printLines, say } from "../terminal.ts";

/** Each with its usual rate. That of `velib` is a reading of each station a minute. */
const GENERATORS: Record<string, () => { generate: EventGenerator; ratePerSecond: number }> = {
  web_traffic: () => ({ generate: webTraffic(Math.random), ratePerSecond: 100 }),
  velib() {
    const sites = loadLookupTable(velib.lookupTables[0], undefined).entries
      .map((entry) => ({
        code: String(entry.station_code),
        lat: Number(entry.lat ?? 48.86),
        lon: Number(entry.lon ?? 2.35),
      }));
    return { generate: velibStations(sites, Math.random), ratePerSecond: sites.length / 60 };
  },
};

interface Flags {
  readonly rate?: number;
  readonly count?: number;
  readonly history?: number;
  readonly print?: boolean;
}

async function* madeUpEvents(source: string, flags: Flags, runtime: Runtime): AsyncGenerator<object[]> {
  const { generate, ratePerSecond } = GENERATORS[source]();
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
    .addArgument(new Argument("<source>").choices(Object.keys(GENERATORS)))
    .option(
      "--rate <number>",
      "events a second (default: 100; for velib, each station once a minute)",
      flagValue("--rate", positiveNumber),
    )
    .option("--history <duration>", "begin with this much of the past, such as 1d", flagValue("--history", durationMs))
    .option("--count <number>", "stop after this many", flagValue("--count", wholeNumber(1, Number.MAX_SAFE_INTEGER)))
    .option("--print", "write them to standard output instead, as JSON Lines");
  const readUrl = useCollectorUrl(command);
  return command.action(async (source: string, flags: Flags) => {
    const runtime = stoppableRuntime();
    const batches = madeUpEvents(source, flags, runtime);
    if (flags.print) {
      for await (const events of batches) printLines(events.map((event) => JSON.stringify(event)));
      return;
    }
    const client = new CollectorClient(readUrl(), source, runtime);
    let [accepted, rejected] = [0, 0];
    try {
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
