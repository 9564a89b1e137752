import { Command } from "commander";
import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { checkLogExists, withLog } from "../../runtime/open_log.ts";
import { loadPlan, pipelinesOption } from "../../runtime/pipelines.ts";
import { wholeNumber } from "../../runtime/settings/setting_parsers.ts";
import {
  flagValue,
  LOG_SETTINGS,
  POSTGRES_SETTINGS,
  PROCESS_SETTINGS,
  useSettings,
} from "../../runtime/settings/settings.ts";
import { stoppableRuntime } from "../../runtime/system/lifecycle.ts";
import { printLines } from "../../runtime/system/terminal.ts";
import { UserError } from "../../support/errors.ts";
import { counted } from "../../support/text.ts";
import { asRepeatable } from "./shared/repeatable.ts";

const MAX_TASKS = 256;

interface Flags {
  readonly tasks: number;
  readonly sources?: boolean;
  readonly pipelines: string[];
}

export function rescaleCommand(): Command {
  const command = new Command("rescale")
    .description("change the number of tasks of a pipeline's steps, whether or not its stages run")
    .argument("<pipeline>", "a name, or the path of a module")
    .requiredOption("--tasks <count>", "how many each step gets", flagValue("--tasks", wholeNumber(1, MAX_TASKS)))
    .option("--sources", "also add partitions to its source topics, up to that count; this cannot be undone")
    .addOption(pipelinesOption());
  const readSettings = useSettings(command, [...LOG_SETTINGS, ...POSTGRES_SETTINGS, ...PROCESS_SETTINGS]);
  return command.action(async (specifier: string, flags: Flags) => {
    const settings = { ...readSettings(), acceptGaps: false };
    const plan = await loadPlan(specifier, flags.pipelines, settings);
    if (plan.steps.length === 0 && !flags.sources) {
      throw new UserError(`${plan.name} has no step with state. To give its sources more tasks, add --sources.`);
    }
    checkLogExists(settings);
    const { rescalePipeline } = await import("../../runtime/repair_stages.ts");
    const runtime = stoppableRuntime();
    await withLog(settings, runtime, async (log) => {
      if (!await log.describeTopic(plan.catalogTopic)) {
        throw new UserError(
          `${plan.name} has not run on ${log.description}. Before its first start, TIDEMARK_PARTITIONS sets its tasks.`,
        );
      }
      const before = await rescalePipeline(log, plan, flags.tasks, settings, runtime);
      printLines(before.entries().map(([{ name }, count]) => describe(name, count, flags.tasks)));
      await growSources(log, plan, flags);
    }).catch(asRepeatable("rescaling", runtime));
  });
}

/** Other programs may rely on a source topic's partitions, so it grows only on request. */
async function growSources(log: Log, plan: Plan, { tasks, sources }: Flags): Promise<void> {
  for (const { name, inputTopic } of plan.sources) {
    const { partitions } = (await log.describeTopic(inputTopic))!;
    if (partitions >= tasks) continue;
    if (sources) await log.ensureTopic({ name: inputTopic, kind: "source", partitions: tasks });
    printLines([
      sources
        ? describe(name, partitions, tasks)
        : `${name}: a source has a task for each partition, and keeps its ${partitions}. --sources adds partitions.`,
    ]);
  }
}

function describe(name: string, countBefore: number, count: number): string {
  return `${name}: ${counted(count, "task")}${countBefore === count ? ", as before" : `, from ${countBefore}`}`;
}
