import { Command } from "commander";
import type { Rewound } from "../../process/repair/rewind.ts";
import { checkLogExists, withLog } from "../../runtime/open_log.ts";
import { loadPlan, pipelinesOption } from "../../runtime/pipelines.ts";
import { timeMs } from "../../runtime/settings/setting_parsers.ts";
import {
  flagValue,
  LOG_SETTINGS,
  POSTGRES_SETTINGS,
  PROCESS_SETTINGS,
  useSettings,
} from "../../runtime/settings/settings.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { printLines } from "../../runtime/system/terminal.ts";
import { formatTime } from "../../support/time.ts";
import { asRepeatable } from "./shared/repeatable.ts";

export function rewindCommand(): Command {
  const command = new Command("rewind")
    .description("put back a pipeline's watermarks that have got ahead, whether or not its stages run")
    .argument("<pipeline>", "a name, or the path of a module")
    .option(
      "--to <time>",
      "the event time to go back to (default: that of the newest events)",
      flagValue("--to", timeMs),
    )
    .addOption(pipelinesOption());
  const readSettings = useSettings(command, [...LOG_SETTINGS, ...POSTGRES_SETTINGS, ...PROCESS_SETTINGS]);
  return command.action(async (specifier: string, flags: { to?: number; pipelines: string[] }) => {
    const settings = { ...readSettings(), acceptGaps: false };
    const plan = await loadPlan(specifier, flags.pipelines, settings);
    checkLogExists(settings);
    const { rewindPipeline } = await import("../../runtime/repair_stages.ts");
    const runtime = stoppableRuntime();
    const stages = await withLog(settings, runtime, (log) => rewindPipeline(log, plan, flags.to, settings, runtime))
      .catch(asRepeatable("rewind", runtime));
    const moved = stages.filter(({ fromMs, toMs }) => toMs < fromMs);
    printLines(moved.length > 0 ? moved.map(describe) : [`No watermark of ${plan.name} is ahead of that event time.`]);
  });
}

function describe({ name, fromMs, toMs }: Rewound): string {
  return `${name}: the watermark went back from ${formatTime(fromMs)} to ${formatTime(toMs)}`;
}
