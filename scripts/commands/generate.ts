import { Argument, Command } from "commander";
import { CollectorClient } from "../../producers/collector_client.ts";
import { type EventGenerator, paced, type Random } from "../../producers/generators/generator.ts";
import { webTraffic } from "../../producers/generators/web_traffic.ts";
import { toBytes } from "../../support/text.ts";
import { useCollectorUrl } from "../collector_url.ts";
import { stoppableRuntime } from "../lifecycle.ts";
import { positiveNumber, wholeNumber } from "../setting_parsers.ts";
import { flagValue } from "../settings.ts";
import { printLines, say } from "../terminal.ts";

const GENERATORS: Record<string, (random: Random) => EventGenerator> = { web_traffic: webTraffic };

export function generateCommand(): Command {
  const command = new Command("generate")
    .description("post made-up events to a collector, until Ctrl-C")
    .addArgument(new Argument("<source>").choices(Object.keys(GENERATORS)))
    .option("--rate <number>", "events a second", flagValue("--rate", positiveNumber), 100)
    .option("--count <number>", "stop after this many", flagValue("--count", wholeNumber(1, Number.MAX_SAFE_INTEGER)))
    .option("--print", "write them to standard output instead, as JSON Lines");
  const readUrl = useCollectorUrl(command);
  return command.action(async (source: string, flags: { rate: number; count?: number; print?: boolean }) => {
    const runtime = stoppableRuntime();
    const batches = paced(GENERATORS[source](Math.random), flags.rate, flags.count ?? Infinity, runtime);
    if (flags.print) {
      for await (const events of batches) printLines(events.map((event) => JSON.stringify(event)));
      return;
    }
    const client = new CollectorClient(readUrl(), source, runtime);
    say(`Posting ${flags.rate} made-up ${source} events a second. Ctrl-C stops it.`);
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
