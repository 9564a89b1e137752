import type { Stateful, StatePart } from "../../log/mod.ts";
import type { TaskPlace } from "../operators/step.ts";
import type { StepTask } from "../runner/step_task.ts";
import type { DiskState } from "../state/disk/disk_state.ts";

/**
 * What a new task of a step begins with, for a snapshot. The old tasks have been spilled, so only watermarks and counters
 * are left in their memory, whatever the kind of step. `disk` has the entries of the new task's keys.
 */
export function successorState(predecessors: readonly StepTask[], disk: DiskState, place: TaskPlace): Stateful {
  const [first] = predecessors;
  const entriesOf = (name: string): Iterable<unknown> => {
    if (name === "disk") return disk.snapshot();
    if (name === "inputs") return [first.inputsAfterRescaling(place.partitions)];
    if (name === "unjudged") {
      return [place.partition > 0 ? 0 : predecessors.reduce((sum, task) => sum + task.unjudgedCount, 0)];
    }
    const entries = predecessors.flatMap(({ state }) => [...state[name].snapshot()]);
    const numbers = entries.filter((entry) => typeof entry === "number");
    // The highest comes last, and so stands.
    return [...entries.filter((entry) => typeof entry !== "number"), ...numbers.sort((a, b) => a - b)];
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
