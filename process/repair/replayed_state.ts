/** Gives a running step the state that a replay has recomputed, or its next rows would undo the replay. */
import { type Log, partitionsOf } from "../../log/mod.ts";
import { type Runtime, workThrough } from "../../support/retry.ts";
import type { StepPlan } from "../plan/plan.ts";
import type { Resources } from "../plan/resources.ts";
import { StepTask } from "../runner/step_task.ts";
import type { DiskState } from "../state/disk/disk_state.ts";
import { heldTaskState, type Workspace } from "./standstill.ts";
import type { Cut } from "./task_hold.ts";

export interface Replacement {
  readonly step: StepPlan;
  readonly recomputed: DiskState;
  /** The windows that start from this on are replaced. */
  readonly fromMs: number;
  /** By default all of its maps are. */
  readonly onlyMap?: string;
}

export async function replaceState(
  options: Workspace & { readonly log: Log; readonly resources: Resources },
  { step, recomputed, fromMs, onlyMap }: Replacement,
  cut: Cut,
  runtime: Runtime,
): Promise<void> {
  const { topology, resources } = options;
  const topic = topology.topic(step.inputTopic);
  for (const at of partitionsOf(topic)) {
    const createLogic = (disk: DiskState) => new StepTask(topology, step, at.partition, resources, disk);
    using state = heldTaskState(options, step, at.partition, createLogic, runtime);
    const input = await state.restore() ?? { topic: topic.name, topicId: topic.id, offset: 0 };
    await state.spill();
    const place = { partition: at.partition, partitions: topic.partitions };
    await workThrough((state.logic.state.disk as DiskState).replaceFrom(fromMs, recomputed, place, onlyMap), runtime);
    await state.commitRewrite(cut.writerOf(at), input);
  }
}
