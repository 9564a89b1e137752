import type { Message } from "../../log/mod.ts";
import { formatTime } from "../../support/time.ts";
import type { Column, Scalar } from "../declare/columns.ts";
import type { StepNode } from "../declare/graph.ts";

export type Key = readonly Scalar[];
/** The state of a step's reducer. It is never null once an event has been added. */
export type Accumulators = NonNullable<unknown>;

/**
 * What a step tells its tables. `open` and `closed` give the whole row. `amend` comes after `closed`, or in its place
 * if nothing was on time, and is merged into the stored row. A step without windows sends only `amend`, with a start of 0.
 */
export type RowChange = readonly [kind: "open" | "closed" | "amend", startMs: number, key: Key, values: Accumulators];
export type ChangesMessage = Message<object, RowChange>;

export function mergeAccumulators({ reducer }: StepNode, a: Accumulators, b: Accumulators): Accumulators {
  return reducer.merge(a, b)!;
}

export function rowIdOf(startMs: number, key: Key): string {
  return `${startMs}${JSON.stringify(key)}`;
}

/** Reduces changes, in order, to one for each row. */
export function coalesceChanges(node: StepNode, changes: Iterable<RowChange>): RowChange[] {
  const latest = new Map<string, RowChange>();
  for (const change of changes) {
    const [kind, startMs, key, values] = change;
    const id = rowIdOf(startMs, key);
    const earlier = kind === "amend" ? latest.get(id) : undefined;
    if (!earlier) latest.set(id, change);
    else {latest.set(id, [
        earlier[0] === "amend" ? "amend" : "closed",
        startMs,
        key,
        mergeAccumulators(node, earlier[3], values),
      ]);}
  }
  return [...latest.values()];
}

/** The columns that users see, in the order of `visibleValues`. */
export function visibleColumns({ windows, timeColumn, keys, reducer }: StepNode): Column[] {
  if (!windows) return [...keys, ...reducer.columns];
  return [
    { name: timeColumn, type: "timestamp", isNullable: false },
    { name: "window_end", type: "timestamp", isNullable: false },
    ...keys,
    ...reducer.columns,
    { name: "is_closed", type: "boolean", isNullable: false },
  ];
}

export function visibleValues({ windows, reducer }: StepNode, [kind, startMs, key, values]: RowChange): Scalar[] {
  const results = reducer.results(values);
  return windows ? [startMs, windows.endOf(startMs), ...key, ...results, kind !== "open"] : [...key, ...results];
}

/** A value as it is printed or sent: a time becomes ISO 8601 in UTC. */
export function presentValue({ type }: Column, value: Scalar): Scalar {
  return type === "timestamp" && typeof value === "number" ? formatTime(value) : value;
}

export function presentRow(columns: readonly Column[], values: readonly Scalar[]): Record<string, Scalar> {
  return Object.fromEntries(columns.map((column, index) => [column.name, presentValue(column, values[index])]));
}
