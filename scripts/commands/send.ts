import { Command } from "commander";
import { readingOf } from "../../process/decode/input_fields.ts";
import type { CollectorClient } from "../../producers/collector_client.ts";
import { sendRecords } from "../../producers/sender.ts";
import { addFileOptions, type FileFlags } from "../../runtime/files/file_flags.ts";
import { checkFilesExist, InputFile, type Reader } from "../../runtime/files/input_file.ts";
import { loadPlans, pipelinesOption, sourcesOf } from "../../runtime/pipelines.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { say } from "../../runtime/system/terminal.ts";
import { UserError } from "../../support/errors.ts";
import { useCollector } from "./shared/collector_url.ts";
import { FilePass } from "./shared/file_pass.ts";

export function sendCommand(): Command {
  const command = addFileOptions(new Command("send"))
    .description("post files to a collector: JSON, CSV, access logs or a GBFS feed, gzipped or not")
    .argument("<source>", "such as web_traffic")
    .argument("<files...>", "or - for standard input")
    .option("--follow", "go on as the files grow, through rotation and restarts")
    .addOption(pipelinesOption());
  const readCollector = useCollector(command, ["dataDir"]);
  return command.action(
    async (source: string, paths: string[], flags: FileFlags & { follow?: boolean; pipelines: string[] }) => {
      const runtime = stoppableRuntime();
      const { client, settings } = readCollector(source, runtime);
      const known = sourcesOf(await loadPlans(flags.pipelines, settings)).find(({ name }) => name === source);
      if (!flags.follow) checkFilesExist(paths);
      const described = await client.describeSource(flags.follow ? Infinity : undefined);
      if (!described) {
        const fallback = known ? `by the schema that ${source} has in --pipelines` : "with no schema";
        say(`The collector does not give its /openapi.json, so the files are read ${fallback}.`);
      }
      const reader: Reader = described ?? (known ? readingOf(known.node) : { fields: [] });
      if (!flags.follow) {
        return await sendFiles(paths.map((path) => new InputFile(path, reader, flags)), client, runtime.signal);
      }
      const { followFiles } = await import("./shared/follow_files.ts");
      await followFiles({ source, paths, reader, flags, client, dataDir: settings.dataDir }, runtime);
    },
  );
}

async function sendFiles(files: readonly InputFile[], client: CollectorClient, signal: AbortSignal): Promise<void> {
  using pass = new FilePass(files);
  try {
    for (const file of files) {
      for await (const records of pass.read(file, signal)) await sendRecords(client, records, pass, signal);
    }
  } catch (error) {
    const cause = error === signal.reason ? new UserError("Stopped.") : error;
    if (!(cause instanceof UserError) || !pass.settledAt) throw cause;
    throw new UserError(
      `${cause.message} Everything up to ${pass.settledAt} was sent, and would count again if sent again.`,
    );
  }
  pass.checkUnderstood();
}
