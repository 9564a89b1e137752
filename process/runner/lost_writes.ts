/** The checks with which a task that starts finds out that the log has lost something that the task had written. */
import { type GapPolicy, type Log, nameOf, passGap, type StoredOffset } from "../../log/mod.ts";
import type { Runtime } from "../../support/retry.ts";
import { counted } from "../../support/text.ts";
import { formatTime } from "../../support/time.ts";
import { type Progress, publishProgress, readProgress } from "../formats/progress.ts";
import type { StagePlan } from "../plan/plan.ts";
import type { Topology } from "../plan/topology.ts";
import { UnreadOutput } from "./unread_output.ts";

export interface StartingTask {
  readonly log: Log;
  readonly topology: Topology;
  readonly plan: StagePlan;
  readonly partition: number;
  /** For messages: "the step hits_by_referrer of web_traffic". */
  readonly description: string;
}

/** Stops the task at a loss that the user has not accepted. Otherwise it returns the output that is still to be watched. */
export async function checkForLostWrites(
  task: StartingTask,
  restored: StoredOffset,
  policy: GapPolicy,
  runtime: Runtime,
): Promise<UnreadOutput> {
  const { log, topology, plan, partition } = task;
  const progressOf = await readProgress(log, topology.plan);
  const published = progressOf({ topic: plan.inputTopic, partition });
  if (published?.stateId !== topology.topic(plan.stateTopic).id) return new UnreadOutput(log, topology.plan);
  await checkChangelog(task, published, restored, policy, runtime);
  const output = new UnreadOutput(log, topology.plan, published.written);
  const lost = await output.takeLost(runtime.signal, progressOf);
  const [first] = lost;
  const others = lost.length > 1 ? ` and ${counted(lost.length - 1, "other partition")}` : "";
  const loss = first
    ? `${nameOf(first)} (up to offset ${first.offset}, of ${formatTime(first.timeMs)})${others}`
    : published.loss;
  if (loss) await passLostOutput(task, { ...published, written: undefined, loss }, policy, runtime);
  return output;
}

/** A task publishes an offset only after committing it, so the changelog has lost its end if it has a lower one. */
async function checkChangelog(
  { plan, partition, description }: StartingTask,
  published: Progress,
  restored: StoredOffset,
  policy: GapPolicy,
  runtime: Runtime,
): Promise<void> {
  if (published.offset <= restored.offset) return;
  const gap = {
    problem: `The task for ${description} had committed offset ${published.offset}, and ` +
      `${nameOf({ topic: plan.stateTopic, partition })} now ends with offset ${restored.offset}. A broker's failure ` +
      `can cause that. ${counted(published.offset - restored.offset, "record")} of its input would count twice.`,
    howToGoOn: `from offset ${restored.offset}`,
    advice: "`replay` then mends the tables.",
  };
  await passGap(gap, policy, runtime);
}

function passLostOutput(
  { log, topology, plan, partition, description }: StartingTask,
  finding: Progress,
  { acceptGaps, confirmOwnership }: GapPolicy,
  runtime: Runtime,
): Promise<void> {
  const gap = {
    problem: `The log has lost the last rows that the task for ${description} wrote to ${finding.loss}. ` +
      "A broker's failure can cause that.",
    howToGoOn: "without those rows",
    advice: "`replay` then mends the tables. Parquet and custom sinks lack the rows that they had not stored.",
  };
  // The finding is kept until the user has accepted it, since the rows' reader may trim away the signs of it.
  const confirmAndKeep = async () => {
    await confirmOwnership();
    await publishProgress(log, topology.plan, { topic: plan.inputTopic, partition }, finding);
  };
  return passGap(gap, { acceptGaps, confirmOwnership: confirmAndKeep }, runtime);
}
