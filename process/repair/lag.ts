import { type Log, partitionsOf } from "../../log/mod.ts";
import { type RowNode, stagesOf } from "../api/graph.ts";
import { NO_TIME, type Progress, readProgress } from "../formats/progress.ts";
import type { Plan, SourcePlan, StepPlan } from "../plan/plan.ts";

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
  const progressOf = await readProgress(log, plan);
  const writerOf = ({ input }: { input: RowNode }) => stagesOf(input);
  const stages: (readonly [StageKind, string, string, readonly (SourcePlan | StepPlan | RowNode)[]])[] = [
    ...plan.sources.map(({ name, inputTopic }) => ["source", name, inputTopic, []] as const),
    ...plan.steps.map(({ name, inputTopic, upstream }) => ["step", name, inputTopic, upstream] as const),
    ...plan.tables.map((table) => ["sink", table.name, table.changesTopic, writerOf(table)] as const),
    ...plan.parquets.map((parquet) => ["sink", `${parquet.name}/`, parquet.inputTopic, writerOf(parquet)] as const),
    ...plan.customSinks.map((sink) => ["sink", `${sink.name}()`, sink.inputTopic, writerOf(sink)] as const),
  ];
  return await Promise.all(
    stages.filter(([stage]) => kinds.includes(stage)).map(async ([stage, name, inputTopic, inputs]) => {
      const topic = await log.describeTopic(inputTopic);
      const partitions = topic ? partitionsOf(topic) : [];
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
      };
    }),
  );
}
