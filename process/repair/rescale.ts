/** Changes the number of tasks of a pipeline's steps. */
import { decodeMessage, type Log, partitionsOf, readRange, recordsOf } from "../../log/mod.ts";
import { type Runtime, workThrough } from "../../support/retry.ts";
import type { StepMessage } from "../operators/step.ts";
import { type StepPlan, writerId } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import { StepTask } from "../runner/step_task.ts";
import type { TaskState } from "../runner/task_state.ts";
import { DiskState } from "../state/disk/disk_state.ts";
import { RunFiles } from "../state/disk/run_files.ts";
import { atStandstill, heldTaskState, InterruptedError, type Standstill, type Workspace } from "./standstill.ts";
import { successorState } from "./successor_state.ts";
import type { Cut } from "./task_hold.ts";

export interface RescaleOptions extends Workspace {
  readonly log: Log;
  readonly resources: Resources;
  readonly taskCount: number;
  /** Runs the steps until its signal aborts, in case no other process does. */
  runStages(runtime: Runtime): Promise<void>;
}

/**
 * The sources are paused, and the steps take all that they have been sent. The state of each new task is then written to its
 * changelog, as a snapshot that counts only once the rescaling has taken effect. So wherever this stops, either the old tasks
 * go on or the new ones do. It returns the number of tasks that each step had.
 */
export async function rescale(options: RescaleOptions, runtime: Runtime): Promise<Map<StepPlan, number>> {
  const { topology, topology: { plan }, taskCount } = options;
  const countsNow = () => new Map(plan.steps.map((step) => [step, topology.topic(step.inputTopic).partitions]));
  const isDone = () => countsNow().values().every((count) => count === taskCount);
  const before = countsNow();
  await atStandstill(
    { ...options, command: "rescale", tables: [], isDone },
    runtime,
    (standstill, runtime) => rescaleAt(standstill, options, runtime),
  );
  return before;
}

async function rescaleAt({ sourceCut, stepCut }: Standstill, options: RescaleOptions, runtime: Runtime): Promise<void> {
  const { log, topology, topology: { plan, rescalings }, taskCount } = options;
  const rescaling = await rescalings.announce();
  if (rescaling === undefined) throw new InterruptedError();
  // After the announcement: a task that has not started by now will see that, and abandon the rescaling.
  await sourceCut.confirm("locking out older releases");
  await stepCut.confirm();

  const obsolete: { topic: string; partition: number; offset: number }[] = [];
  for (const step of plan.steps) {
    runtime.reporter.say(`Moving the state of ${step.name}.`);
    const oldCount = topology.topic(step.inputTopic).partitions;
    const offsets = await writeSuccessors(options, step, rescaling, stepCut, runtime);
    for (let partition = 0; partition < Math.max(oldCount, taskCount); partition++) {
      const at = { topic: step.stateTopic, partition };
      obsolete.push({ ...at, offset: offsets[partition] ?? await log.offsetOf(at, "end") });
    }
  }
  const counts = Object.fromEntries(plan.steps.map(({ inputTopic }) => [inputTopic, taskCount]));
  if (!await rescalings.putIntoEffect(rescaling, counts)) throw new InterruptedError();
  await topology.refresh();
  // Records that stay only take room.
  await Promise.allSettled(obsolete.map((at) => log.trim(at, at.offset)));
}

/** Returns where each new task's snapshot begins. */
async function writeSuccessors(
  options: RescaleOptions,
  step: StepPlan,
  rescaling: number,
  cut: Cut,
  runtime: Runtime,
): Promise<number[]> {
  const { log, topology, resources, budget, scratch, taskCount } = options;
  const { id: topicId, partitions: oldCount } = topology.topic(step.inputTopic);
  using stack = new DisposableStack();
  const predecessors: TaskState<StepTask>[] = [];
  for (let partition = 0; partition < oldCount; partition++) {
    const createLogic = (disk: DiskState) => new StepTask(topology, step, partition, resources, disk);
    predecessors.push(stack.use(heldTaskState(options, step, partition, createLogic, runtime)));
    await predecessors[partition].restore();
    await predecessors[partition].spill();
  }
  await checkIsDrained(options, step, predecessors, cut, runtime);
  const oldDisks = predecessors.map(({ logic }) => logic.state.disk as DiskState);
  const files = new RunFiles(scratch, budget.cache);
  const disks = Array.from({ length: taskCount }, () => stack.use(new DiskState(files, budget.pieceBytes)));
  // Where the rows of a window depend on one another, every task has every group.
  if (step.node.kind === "aggregate" && step.node.reducer.settle) disks.fill(oldDisks[0]);
  else await workThrough(DiskState.deal(oldDisks, disks), runtime);

  for (const name of [step.inputTopic, step.stateTopic]) {
    await log.ensureTopic({ name, kind: "internal", partitions: taskCount });
  }
  const offsets: number[] = [];
  for (let partition = 0; partition < taskCount; partition++) {
    const at = { topic: step.inputTopic, partition };
    const writer = partition < oldCount ? cut.writerOf(at) : await log.fence(writerId(step, partition));
    const input = { topic: at.topic, topicId, offset: await log.offsetOf(at, "end") };
    const state = successorState(predecessors.map(({ logic }) => logic), disks[partition], {
      partition,
      partitions: taskCount,
    });
    const changelog = topology.changelogOf(step, partition, budget.snapshotCommitBytes);
    offsets.push(await changelog.commitSnapshot(writer, state, input, { ...runtime, rescaling }));
  }
  return offsets;
}

/** The old tasks must stand at one watermark, with no row left to read. A task that starts repeats its watermark, to no effect. */
async function checkIsDrained(
  { log, topology }: RescaleOptions,
  step: StepPlan,
  tasks: readonly TaskState<StepTask>[],
  cut: Cut,
  { signal }: Runtime,
): Promise<void> {
  if (
    new Set(tasks.map(({ logic }) => logic.progress().watermarkMs)).size > 1 ||
    tasks.some(({ logic }) => logic.isMidway)
  ) {
    throw new InterruptedError();
  }
  for (const at of partitionsOf(topology.topic(step.inputTopic))) {
    for await (const chunk of readRange(log, at, cut.offsetOf(at), await log.offsetOf(at, "end"), signal)) {
      for (const record of recordsOf(chunk.batches, chunk.fromOffset)) {
        if (decodeMessage<StepMessage>(at.topic, record).entries.length > 0) throw new InterruptedError();
      }
    }
  }
}
