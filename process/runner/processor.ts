import { type Log, MOVED_EPOCH, partitionsOf, runTaskGroup, type Task, type TopicPartition } from "../../log/mod.ts";
import { sleep } from "../../support/clock.ts";
import { percentageIfMost } from "../../support/recent_share.ts";
import { type Runtime, runTogether, waitFor } from "../../support/retry.ts";
import { counted } from "../../support/text.ts";
import { mayBeRepeats, mostlyLate, mostlyRejected } from "../formats/warnings.ts";
import { type Plan, type SourcePlan, type StagePlan, type StepPlan, taskName, watchedAs } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import type { Topology } from "../plan/topology.ts";
import type { StateFolder } from "../state/disk/folder.ts";
import type { StateBudget } from "../state/state_budget.ts";
import type { TimeSettings } from "../time/pacing.ts";
import { SourcePacer } from "../time/source_pacer.ts";
import { SourceTask } from "./source_task.ts";
import { StepTask } from "./step_task.ts";
import { runTask } from "./task_runner.ts";

const NEW_PARTITIONS_INTERVAL_MS = 5000;
const MAX_UNREPORTED_IDLE_MS = 15_000;
const LARGE_BACKLOG_RECORDS = 100_000;

export interface ProcessorOptions {
  readonly log: Log;
  readonly topology: Topology;
  readonly resources: Resources;
  readonly time: TimeSettings;
  /** Shared by all of a worker's pipelines. */
  readonly budget: StateBudget;
  readonly acceptGaps: boolean;
  /** How many the user has asked this process to run. */
  readonly workerCount?: number;
  /** Gives the folder of the task that has this changelog. */
  folderOf(changelog: TopicPartition): StateFolder;
  onReadiness(isReady: boolean): void;
  /** Is told when a source task starts far behind, with the number of the pipeline's source tasks. */
  onBacklog?(taskCount: number): void;
}

/** Runs this worker's share of one pipeline's tasks, until the signal aborts. */
export function runProcessor(options: ProcessorOptions, runtime: Runtime): Promise<void> {
  const { log, topology, onReadiness } = options;
  const { plan } = topology;
  const tasksOf = <P extends StagePlan>(
    stages: readonly P[],
    create: (options: ProcessorOptions, stage: P, partition: number) => Task,
  ) =>
    stages.flatMap((stage) =>
      partitionsOf(topology.topic(stage.inputTopic)).map(({ partition }) =>
        [taskName(stage.name, partition), create(options, stage, partition)] as const
      )
    );
  const tasks = () => new Map([...tasksOf(plan.sources, sourceTask), ...tasksOf(plan.steps, stepTask)]);
  let busyAtMs = runtime.clock.monotonicMs();
  const onAssignment = (taskCount: number) => {
    if (taskCount > 0) busyAtMs = runtime.clock.monotonicMs();
    if (runtime.clock.monotonicMs() - busyAtMs < MAX_UNREPORTED_IDLE_MS) return;
    runtime.reporter.sayOnce(
      `A worker has no task of ${plan.name}, which has ${counted(tasks().size, "task")} in all. ` +
        `\`rescale ${plan.name} --tasks N\` gives it more.`,
    );
  };
  warnOfFewTasks(options, runtime);
  for (const caveat of plan.caveats) runtime.reporter.sayOnce(caveat);
  return runTogether(runtime, [
    (runtime) => runTaskGroup(log, runtime, { name: plan.processGroup, tasks, onReadiness, onAssignment }),
    (runtime) => watchForPartitions(topology, runtime),
    (runtime) => warnOfCompaction(options, runtime),
  ]);
}

function warnOfFewTasks(
  { topology, topology: { plan }, workerCount = 1 }: ProcessorOptions,
  { reporter }: Runtime,
): void {
  const taskCount = Math.min(...plan.steps.map(({ inputTopic }) => topology.topic(inputTopic).partitions));
  if (workerCount <= taskCount) return;
  reporter.sayOnce(
    `There are ${workerCount} workers, and a step of ${plan.name} has only ${
      counted(taskCount, "task")
    } to share among ` +
      `them. \`rescale ${plan.name} --tasks ${workerCount}\` changes that.`,
  );
}

async function watchForPartitions(topology: Topology, runtime: Runtime): Promise<void> {
  while (true) {
    await sleep(runtime.clock, NEW_PARTITIONS_INTERVAL_MS, runtime.signal);
    await waitFor(runtime, () => topology.refresh());
  }
}

async function warnOfCompaction({ log, topology }: ProcessorOptions, { reporter }: Runtime): Promise<void> {
  for (const { inputTopic } of topology.plan.sources) {
    // Counting does not need the right to read a topic's settings.
    if (!await log.isCompacted(inputTopic).catch(() => false)) continue;
    reporter.sayOnce(
      `The topic ${inputTopic} is compacted: events that Kafka removes before they are read go uncounted.`,
    );
  }
}

function sourceTask(options: ProcessorOptions, plan: SourcePlan, partition: number): Task {
  const { log, topology, resources, time } = options;
  const at = { topic: plan.inputTopic, partition };
  const description = `the source ${plan.name} of ${topology.plan.name}`;
  let hasRead = false;
  const run: Task["run"] = (runtime, onRunning) =>
    runTask(
      {
        ...options,
        plan,
        partition,
        description,
        kind: "source",
        createLogic: () => new SourceTask(topology, plan, partition, resources, options.budget.pieceBytes),
        createPacer: (task) => new SourcePacer(log, topology, at, task, runtime.clock, time),
        onGap: (task) => task.retainedTimes.noteGap(),
        onCommitted: (task) => warnOfShares(plan, topology.plan, task, runtime),
        onChunk({ batches, nextOffset, stableOffset }) {
          if (!hasRead && stableOffset - nextOffset >= LARGE_BACKLOG_RECORDS) {
            options.onBacklog?.(
              topology.plan.sources.reduce((sum, { inputTopic }) => sum + topology.topic(inputTopic).partitions, 0),
            );
          }
          hasRead = true;
          if (batches.every((batch) => batch.hasAppendTime || batch.leaderEpoch === MOVED_EPOCH)) return;
          runtime.reporter.sayOnce(
            `The topic ${at.topic} uses CreateTime, so its producers' timestamps stand in for the time of receipt. ` +
              "Set its message.timestamp.type to LogAppendTime, or a producer whose clock is ahead can close windows early.",
          );
        },
      },
      runtime,
      onRunning,
    );
  return { run, watched: watchedAs(`The task for ${description}`, topology.plan, plan.stateTopic, partition) };
}

function warnOfShares(source: SourcePlan, plan: Plan, task: SourceTask, { clock, reporter }: Runtime): void {
  const { shares, watermarkMs } = task.progress();
  const [late, dead] = [shares?.late, shares?.dead].map((share) => percentageIfMost([share], clock.nowMs()));
  const subject = `${plan.name} ${source.name}`;
  if (late) reporter.sayThrottled(mostlyLate(source.name, plan.name, late, watermarkMs!), `late ${subject}`);
  if (dead) reporter.sayThrottled(mostlyRejected(source.name, dead), `rejected ${subject}`);
}

/** Gives a function that warns whenever a `dedupe` has passed on further late events. */
function unjudgedWarner(description: string, { reporter }: Runtime): (task: StepTask) => void {
  let knownCount: number | undefined;
  return ({ unjudgedCount }) => {
    if (unjudgedCount > (knownCount ?? Infinity)) {
      reporter.sayThrottled(mayBeRepeats(description), `unjudged ${description}`);
    }
    knownCount = unjudgedCount;
  };
}

function stepTask(options: ProcessorOptions, plan: StepPlan, partition: number): Task {
  const description = `the step ${plan.name} of ${options.topology.plan.name}`;
  const run: Task["run"] = (runtime, onRunning) =>
    runTask(
      {
        ...options,
        plan,
        partition,
        description,
        kind: "step",
        folder: options.folderOf({ topic: plan.stateTopic, partition }),
        createLogic: (disk) => new StepTask(options.topology, plan, partition, options.resources, disk),
        onCommitted: unjudgedWarner(description, runtime),
      },
      runtime,
      onRunning,
    );
  return { run, watched: watchedAs(`The task for ${description}`, options.topology.plan, plan.stateTopic, partition) };
}
