import { Command } from "commander";
import { CollectorClient } from "../../producers/collector_client.ts";
import { sendRecords } from "../../producers/sender.ts";
import { UserError } from "../../support/errors.ts";
import { useCollectorUrl } from "../collector_url.ts";
import { addReshapeOptions, InputFiles, type ReshapeFlags } from "../input_files.ts";
import { stoppableRuntime } from "../lifecycle.ts";

export function sendCommand(): Command {
  const command = addReshapeOptions(new Command("send"))
    .description("post files to a collector: JSON Lines, a JSON array, an Apache or nginx access log, or a GBFS feed")
    .argument("<source>", "such as web_traffic")
    .argument("<files...>", "or - for standard input");
  const readUrl = useCollectorUrl(command);
  return command.action(async (source: string, paths: string[], flags: ReshapeFlags) => {
    const runtime = stoppableRuntime();
    const client = new CollectorClient(readUrl(), source, runtime);
    using files = new InputFiles(paths, flags);
    try {
      for (const path of paths) {
        for await (const records of files.read(path, runtime.signal)) {
          await sendRecords(client, records, files, runtime.signal);
        }
      }
    } catch (error) {
      const cause = error === runtime.signal.reason ? new UserError("Stopped.") : error;
      if (!(cause instanceof UserError) || !files.settledAt) throw cause;
      throw new UserError(
        `${cause.message} Everything up to ${files.settledAt} was sent, and would count again if sent again.`,
      );
    }
    files.checkUnderstood();
  });
}
