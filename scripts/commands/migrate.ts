import { Command } from "commander";
import { checkLogExists, embeddedLogPath, kafkaOptionsOf, noteMoveToKafka } from "../../runtime/open_log.ts";
import { DEFINITIONS } from "../../runtime/settings/setting_definitions.ts";
import { LOG_SETTINGS, parseSetting, useSettings } from "../../runtime/settings/settings.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { printLines, say } from "../../runtime/system/terminal.ts";
import { TransientError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";
import { counted } from "../../support/text.ts";
import { asRepeatable } from "./shared/repeatable.ts";

const PROGRESS_INTERVAL_MS = 2000;
const MAX_ATTEMPTS = 3;

export function migrateCommand(): Command {
  const command = new Command("migrate")
    .description("copy the embedded log, with all state, to Kafka; nothing may run on it meanwhile")
    .requiredOption("--to-kafka <brokers>", "as for KAFKA_URL");
  const readSettings = useSettings(command, LOG_SETTINGS.filter((name) => !["kafkaUrl", "kafkaTopic"].includes(name)));
  return command.action(async ({ toKafka }: { toKafka: string }) => {
    const settings = readSettings();
    const kafkaUrl = parseSetting("--to-kafka", toKafka, DEFINITIONS.kafkaUrl);
    checkLogExists(settings);
    const [{ EmbeddedExport }, { LogMover }] = await Promise.all([
      import("../../log/embedded/embedded_export.ts"),
      import("../../log/kafka/log_mover.ts"),
    ]);
    const runtime = stoppableRuntime();
    const options = kafkaOptionsOf({ ...settings, kafkaUrl }, runtime);
    using from = await EmbeddedExport.open(embeddedLogPath(settings), runtime.clock);
    for (let attemptCount = 1;; attemptCount++) {
      await using mover = new LogMover(from, options, runtime.signal, { onProgress: progressPrinter(runtime) });
      const contents = `${counted(mover.recordCount, "record")} in ${counted(from.topics.length, "topic")}`;
      say(`Moving ${contents} to ${mover.description}.`);
      const outcome = await mover.move().catch((error: unknown) => {
        if (!(error instanceof TransientError) || attemptCount === MAX_ATTEMPTS) asRepeatable("move", runtime)(error);
        else say(`${error.message}. Trying again.`);
      });
      if (!outcome) continue;
      noteMoveToKafka(settings, mover.description);
      return printLines([
        outcome === "moved" ? `Moved ${contents}.` : "The log had been moved already, and nothing was changed.",
        `From now on, run every command with KAFKA_URL=${toKafka}. \`rescale\` gives a pipeline more tasks.`,
      ]);
    }
  });
}

function progressPrinter({ clock }: Runtime): (doneCount: number, totalCount: number) => void {
  let saidAtMs = -Infinity;
  return (doneCount, totalCount) => {
    if (clock.monotonicMs() - saidAtMs < PROGRESS_INTERVAL_MS && doneCount < totalCount) return;
    saidAtMs = clock.monotonicMs();
    const percentage = Math.floor(100 * doneCount / totalCount);
    say(`${percentage}%: ${doneCount.toLocaleString("en-US")} of ${counted(totalCount, "record")}`);
  };
}
