import type { Changes } from "../formats/change_blocks.ts";
import type { TaskPlace } from "../operators/step.ts";

/**
 * Spreads a task's changes over the partitions of a topic to its tables. A key keeps its partition there when the step is
 * rescaled, so the sink gets the changes to each row in order.
 */
export function byPartition(changes: Changes, task: TaskPlace, partitions: number): [partition: number, Changes][] {
  if (task.partitions % partitions === 0) return [[task.partition % partitions, changes]];
  const chosenBy = Map.groupBy(changes.chosen, (group) => changes.groups.partitionOf(group, partitions));
  return Array.from(chosenBy, ([partition, chosen]) => [partition, { ...changes, chosen: new Int32Array(chosen) }]);
}
