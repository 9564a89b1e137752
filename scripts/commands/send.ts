import { Command } from "commander";
import { CollectorClient } from "../../producers/collector_client.ts";
import { sendRecords } from "../../producers/sender.ts";
import { systemClock } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import { Reporter } from "../../support/reporter.ts";
import { useCollectorUrl } from "../collector_url.ts";
import { addReshapeOptions, InputFiles, type ReshapeFlags } from "../input_files.ts";
import { say } from "../terminal.ts";

export function sendCommand(): Command {
  const command = addReshapeOptions(new Command("send"))
    .description("post files to a collector: JSON Lines, a JSON array, or an Apache or nginx access log")
    .argument("<source>", "such as web_traffic")
    .argument("<files...>", "or - for standard input");
  const readUrl = useCollectorUrl(command);
  return command.action(async (source: string, paths: string[], flags: ReshapeFlags) => {
    const runtime = {
      clock: systemClock,
      reporter: new Reporter(say, systemClock),
      signal: new AbortController().signal,
    };
    const client = new CollectorClient(readUrl(), source, runtime);
    using files = new InputFiles(paths, flags);
    try {
      for (const path of paths) for await (const records of files.read(path)) await sendRecords(client, records, files);
    } catch (error) {
      if (!(error instanceof UserError) || !files.settledAt) throw error;
      throw new UserError(
        `${error.message} Everything up to ${files.settledAt} was sent, and would count again if sent again.`,
      );
    }
    files.checkUnderstood();
  });
}
