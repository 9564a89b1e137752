import { Catalog, type Log, partitionsOf, type Problem, readProblems } from "../../log/mod.ts";
import { stagesOf } from "../api/graph.ts";
import { NO_TIME, type Progress, readProgress } from "../formats/progress.ts";
import type { OutputPlan, Plan, StagePlan } from "../plan/plan.ts";
import { Rescalings } from "../plan/rescalings.ts";

export type StageKind = "source" | "step" | "sink";

export interface StageLag {
  readonly pipeline: string;
  readonly stage: StageKind;
  readonly name: string;
  /** The names of the sources and steps that it reads. */
  readonly inputs: readonly string[];
  /** In offsets of the stage's input. */
  readonly lag: number;
  /** The lowest among its tasks. */
  readonly watermarkMs: number | undefined;
  /** By partition. Undefined for a task that has never run. */
  readonly tasks: readonly (Progress | undefined)[];
  /** Those of its tasks that are failing or have stopped. */
  readonly problems: readonly Problem[];
}

/** Reads the log only, so it works whether or not the stages run. */
export async function lagsOf(
  log: Log,
  plans: readonly Plan[],
  kinds: readonly StageKind[] = ["source", "step", "sink"],
): Promise<StageLag[]> {
  return (await Promise.all(plans.map((plan) => lagsIn(log, plan, kinds)))).flat();
}

async function lagsIn(log: Log, plan: Plan, kinds: readonly StageKind[]): Promise<StageLag[]> {
  const [progressOf, problemOf] = await Promise.all([readProgress(log, plan), readProblems(log, plan.problemsReader)]);
  const catalog = await Catalog.find(log, plan.catalogTopic, new AbortController().signal);
  const rescalings = catalog && new Rescalings(catalog);
  return await Promise.all(
    stagesIn(plan).filter(({ stage }) => kinds.includes(stage)).map(
      async ({ stage, name, inputTopic, stateTopic, inputs }) => {
        const topic = await log.describeTopic(inputTopic);
        const taskCount = rescalings?.taskCountOf(inputTopic) ?? catalog?.get<number>(`partitions of ${inputTopic}`);
        const partitions = topic ? partitionsOf(topic).slice(0, taskCount) : [];
        const lags = await Promise.all(
          partitions.map(async (at) =>
            Math.max(0, await log.offsetOf(at, "stable") - (progressOf(at)?.offset ?? await log.offsetOf(at, "start")))
          ),
        );
        const tasks = partitions.map(progressOf);
        const lowestMs = Math.min(...tasks.map((task) => task?.watermarkMs ?? NO_TIME));
        return {
          pipeline: plan.name,
          stage,
          name,
          inputs: inputs.map(({ name }) => name),
          lag: lags.reduce((sum, lag) => sum + lag, 0),
          watermarkMs: topic && lowestMs > NO_TIME ? lowestMs : undefined,
          tasks,
          problems: partitions.flatMap(({ partition }) => problemOf({ topic: stateTopic, partition }) ?? []),
        };
      },
    ),
  );
}

interface Stage extends Pick<StagePlan, "name" | "inputTopic" | "stateTopic"> {
  readonly stage: StageKind;
  readonly inputs: readonly { readonly name: string }[];
}

function stagesIn({ sources, steps, tables, parquets, customSinks }: Plan): Stage[] {
  const sinkOf = ({ input }: OutputPlan, name: string) => ({ stage: "sink", name, inputs: stagesOf(input) } as const);
  return [
    ...sources.map((source): Stage => ({ ...source, stage: "source", inputs: [] })),
    ...steps.map((step): Stage => ({ ...step, stage: "step", inputs: step.upstream })),
    ...tables.map((table) => ({
      ...sinkOf(table, table.name),
      inputTopic: table.changesTopic,
      stateTopic: table.changesTopic,
    })),
    ...parquets.map((parquet) => ({ ...parquet, ...sinkOf(parquet, `${parquet.name}/`) })),
    ...customSinks.map((sink) => ({ ...sink, ...sinkOf(sink, `${sink.name}()`) })),
  ];
}
