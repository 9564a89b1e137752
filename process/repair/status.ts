import { type Log, partitionsOf } from "../../log/mod.ts";
import type { Runtime } from "../../support/retry.ts";
import { formatTime } from "../../support/time.ts";
import type { Plan } from "../contract/plan.ts";
import { type Counts, NO_TIME, readProgress } from "../contract/progress.ts";
import { DeadLetters } from "./dead_letters.ts";

/** One line of `status`. Null is for what does not apply, or is not known yet. */
export type StageStatus = {
  readonly pipeline: string;
  readonly stage: "source" | "step" | "sink";
  readonly name: string;
  readonly partitions: number;
  /** In offsets of the stage's input. */
  readonly lag: number;
  readonly watermark: string | null;
  /** The source partition with the lowest watermark, which is the one that holds windows open. */
  readonly slowest_partition: number | null;
  readonly events: number | null;
  readonly late: number | null;
  readonly dead: number;
  readonly repeated: number | null;
  readonly tombstones: number | null;
};

/** Reads the log only, so it works whether or not the stages run. */
export async function statusOf(log: Log, plan: Plan, runtime: Runtime): Promise<StageStatus[]> {
  const progressOf = await readProgress(log, plan);
  const deadByStage = await countDeadLetters(log, plan, runtime);

  const describe = async (stage: StageStatus["stage"], name: string, inputTopic: string): Promise<StageStatus> => {
    const topic = await log.describeTopic(inputTopic);
    const partitions = topic ? partitionsOf(topic) : [];
    const lags = await Promise.all(
      partitions.map(async (at) =>
        Math.max(0, await log.offsetOf(at, "stable") - (progressOf(at)?.offset ?? await log.offsetOf(at, "start")))
      ),
    );
    const watermarksMs = partitions.map((at) => progressOf(at)?.watermarkMs ?? NO_TIME);
    const lowestMs = Math.min(...watermarksMs);
    const total = (count: keyof Counts) =>
      stage === "source" ? partitions.reduce((sum, at) => sum + (progressOf(at)?.counts?.[count] ?? 0), 0) : null;
    return {
      pipeline: plan.name,
      stage,
      name,
      partitions: partitions.length,
      lag: lags.reduce((sum, lag) => sum + lag, 0),
      watermark: topic && lowestMs > NO_TIME ? formatTime(lowestMs) : null,
      slowest_partition: topic && stage === "source" ? watermarksMs.indexOf(lowestMs) : null,
      events: total("events"),
      late: total("late"),
      dead: deadByStage.get(`${stage} ${name}`) ?? 0,
      repeated: total("repeated"),
      tombstones: total("tombstones"),
    };
  };
  return await Promise.all([
    ...plan.sources.map((source) => describe("source", source.name, source.inputTopic)),
    ...plan.steps.map((step) => describe("step", step.name, step.inputTopic)),
    ...plan.tables.map((table) => describe("sink", table.name, table.changesTopic)),
    ...plan.parquets.map((parquet) => describe("sink", `${parquet.name}/`, parquet.inputTopic)),
  ]);
}

/** What the collector turned away counts for the source. */
async function countDeadLetters(log: Log, plan: Plan, runtime: Runtime): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  for (const source of plan.sources) {
    for await (const { origin } of new DeadLetters(log, source, runtime).list()) {
      if (origin.stage !== "ingest" && origin.pipeline !== plan.name) continue;
      const key = origin.stage === "sink"
        ? `sink ${origin.table}`
        : origin.stage === "step"
        ? `step ${origin.step}`
        : `source ${source.name}`;
      counts.set(key, (counts.get(key) ?? 0) + 1);
    }
  }
  return counts;
}
