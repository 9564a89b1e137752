/** Puts back a pipeline's watermarks, so that its events are on time again. */
import { type Log, partitionsOf, type TopicPartition } from "../../log/mod.ts";
import type { Runtime } from "../../support/retry.ts";
import { NO_TIME, publishProgress } from "../formats/progress.ts";
import type { RowChange } from "../formats/row_change.ts";
import type { SourcePlan, StagePlan, StepPlan, TablePlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import { SourceTask } from "../runner/source_task.ts";
import { StepTask } from "../runner/step_task.ts";
import type { TaskLogic } from "../runner/task_logic.ts";
import type { DiskState } from "../state/disk/disk_state.ts";
import { recentEventTimeMs } from "./recent_event_time.ts";
import { atStandstill, heldTaskState, type Workspace } from "./standstill.ts";
import type { Cut } from "./task_hold.ts";

export interface RewindOptions extends Workspace {
  readonly log: Log;
  readonly resources: Resources;
  /** The event time to go back to. By default it is that of the newest events that are not in the future. */
  readonly toMs?: number;
  /** Runs the steps and the tables' sinks until its signal aborts, in case no other process does. */
  runStages(runtime: Runtime): Promise<void>;
  /** The table's closed rows whose windows end after that time. */
  readClosedRows(table: TablePlan, afterMs: number): Promise<RowChange[]>;
}

/** The lowest watermark among a stage's tasks afterwards, and the highest before. */
export interface Rewound {
  readonly name: string;
  readonly fromMs: number;
  readonly toMs: number;
}

/**
 * A window that opens again would overwrite its row with a count that begins at zero. So the sources are paused, all that
 * they have sent is let through to the tables, and each such window then begins with what its row holds.
 *
 * Each task is changed in a commit of its own, the sources first. A step that has not been changed yet goes on amending its
 * rows, so the tables are right wherever this stops, and it can be run again.
 */
export async function rewind(options: RewindOptions, runtime: Runtime): Promise<Rewound[]> {
  const { log, topology, topology: { plan }, resources } = options;
  const eventTimeMs = options.toMs ?? await recentEventTimeMs(log, topology, resources.unframer, runtime);
  const rewound = new Map<StagePlan, Rewound>();
  const note = (stage: StagePlan, now: Rewound) =>
    rewound.set(stage, { ...now, fromMs: (rewound.get(stage) ?? now).fromMs });
  const rewindSource = (source: SourcePlan, cut: Cut, runtime: Runtime) =>
    rewriteTasks(
      options,
      source,
      cut,
      runtime,
      (partition) => new SourceTask(topology, source, partition, resources),
      (task) => [task.rewind(eventTimeMs)],
    );
  const rewindStep = async (step: StepPlan, cut: Cut, runtime: Runtime) => {
    const watermarkMs = Math.min(...step.upstream.map((stage) => rewound.get(stage)!.toMs));
    const tables = plan.tables.filter(({ shape }) => shape === step.node && shape.windows);
    // Of several tables of one step, one may have been added later and have fewer rows.
    const [closedRows = []] = (await Promise.all(tables.map((table) => options.readClosedRows(table, watermarkMs))))
      .sort((a, b) => b.length - a.length);
    const rewinding = { watermarkMs, eventTimeMs, nowMs: runtime.clock.nowMs(), closedRows };
    return await rewriteTasks(
      options,
      step,
      cut,
      runtime,
      (partition, disk) => new StepTask(topology, step, partition, resources, disk),
      (task) => task.rewind(rewinding),
    );
  };

  const waiting = { ...options, command: "rewind", tables: plan.tables };
  await atStandstill(waiting, runtime, async ({ sourceCut, stepCut }, runtime) => {
    await sourceCut.confirm();
    for (const source of plan.sources) note(source, await rewindSource(source, sourceCut, runtime));
    for (const step of plan.steps) note(step, await rewindStep(step, stepCut, runtime));
  });
  return [...rewound.values()];
}

async function rewriteTasks<Logic extends TaskLogic>(
  options: RewindOptions,
  stage: StagePlan,
  cut: Cut,
  runtime: Runtime,
  createLogic: (partition: number, disk: DiskState) => Logic,
  change: (logic: Logic) => Iterable<void>,
): Promise<Rewound> {
  const { log, topology } = options;
  const rewrite = async (at: TopicPartition) => {
    using state = heldTaskState(options, stage, at.partition, (disk) => createLogic(at.partition, disk), runtime);
    const input = await state.restore();
    const { logic } = state;
    const fromMs = logic.progress().watermarkMs!;
    if (!input) return { fromMs, toMs: Infinity };
    for (const _ of change(logic)) await state.stayWithinBudget();
    const output = logic.takeWrites(false, runtime.clock.monotonicMs());
    await state.commitRewrite(cut.writerOf(at), input, output);
    await publishProgress(log, topology.plan, at, { ...logic.progress(), offset: input.offset, hasBacklog: false });
    return { fromMs, toMs: logic.progress().watermarkMs! };
  };
  const tasks: Omit<Rewound, "name">[] = [];
  for (const at of partitionsOf(topology.topic(stage.inputTopic))) tasks.push(await rewrite(at));
  // A partition that has had no event holds the watermark only until it follows the others.
  const lowestMs = Math.min(...tasks.map(({ toMs }) => toMs).filter((toMs) => toMs > NO_TIME));
  return { name: stage.name, fromMs: Math.max(...tasks.map(({ fromMs }) => fromMs)), toMs: lowestMs };
}
