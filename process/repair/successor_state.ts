import type { Stateful, StatePart } from "../../log/mod.ts";
import type { TaskPlace } from "../operators/step.ts";
import type { StepPlan } from "../plan/plan.ts";
import type { StepTask } from "../runner/step_task.ts";
import type { TaskState } from "../runner/task_state.ts";
import { DiskState } from "../state/disk/disk_state.ts";

/**
 * What a new task of a step begins with, for a snapshot. The old tasks have been spilled. So each entry of a key is on disk
 * under that key's hash, whatever the kind of step, and only watermarks and counters are left in memory.
 */
export function successorState(
  step: StepPlan,
  predecessors: readonly TaskState<StepTask>[],
  { partition, partitions }: TaskPlace,
): Stateful {
  const [{ logic: first }] = predecessors;
  const disks = predecessors.map(({ logic }) => logic.state.disk as DiskState);
  const entriesOf = (name: string): Iterable<unknown> => {
    if (name === "inputs") return [first.inputsAfterRescaling(partitions)];
    if (name !== "disk") {
      // The highest comes last, and so stands.
      return predecessors.flatMap(({ logic }) => [...logic.state[name].snapshot()] as number[]).sort((a, b) => a - b);
    }
    // Where the rows of a window depend on one another, every task has every group.
    return step.node.kind === "aggregate" && step.node.reducer.settle
      ? disks[0].snapshot()
      : DiskState.snapshotOf(disks, (hash) => hash % partitions === partition);
  };
  const parts = Object.entries(first.state).map(([name, { format }]): [string, StatePart] => [name, {
    format,
    snapshotBytes: 0,
    snapshot: () => entriesOf(name),
    takeChanges: () => [],
    restore() {},
  }]);
  return { state: Object.fromEntries(parts) };
}
