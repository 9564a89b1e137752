import type { Message } from "../../log/mod.ts";
import { formatTime } from "../../support/time.ts";
import type { Column, Scalar } from "../declare/columns.ts";
import type { RowShape } from "../declare/graph.ts";
import { isRowPerEvent } from "../declare/output.ts";

export type Key = readonly Scalar[];
/** The state of a step's reducer. It is never null once an event has been added. */
export type Accumulators = NonNullable<unknown>;

/**
 * What a step tells its tables. `open` and `closed` give the whole row. `amend` comes after `closed`, or in its place
 * if nothing was on time, and is merged into the stored row. A step without windows sends only `amend`, with a start of 0.
 * `insert` adds an event as a row of its own, and has its time for a start.
 */
export type RowChange = readonly [
  kind: "open" | "closed" | "amend" | "insert",
  startMs: number,
  key: Key,
  values: Accumulators,
];
/** When the log received the oldest event of a commit. It is passed from stage to stage, for the metrics alone. */
export type Received = { readonly receivedMs?: number };
export type ChangesMessage = Message<Received, RowChange>;

export function mergeAccumulators({ reducer }: RowShape, a: Accumulators, b: Accumulators): Accumulators {
  return reducer.merge(a, b)!;
}

export function rowIdOf(startMs: number, key: Key): string {
  return `${startMs}${JSON.stringify(key)}`;
}

/** Reduces changes, in order, to one for each row. */
export function coalesceChanges(shape: RowShape, changes: Iterable<RowChange>): RowChange[] {
  if (isRowPerEvent(shape)) return [...changes];
  const latest = new Map<string, RowChange>();
  for (const change of changes) {
    const [kind, startMs, key, values] = change;
    const id = rowIdOf(startMs, key);
    const earlier = kind === "amend" ? latest.get(id) : undefined;
    const merged = earlier && mergeAccumulators(shape, earlier[3], values);
    latest.set(id, merged ? [earlier[0] === "amend" ? "amend" : "closed", startMs, key, merged] : change);
  }
  return [...latest.values()];
}

/** The columns that users see, in the order of `visibleValues`. */
export function visibleColumns({ windows, timeField, keys, reducer }: RowShape): Column[] {
  if (!windows) return [...keys, ...reducer.columns];
  return [
    { name: timeField, type: "timestamp", isNullable: false },
    { name: "window_end", type: "timestamp", isNullable: false },
    ...keys,
    ...reducer.columns,
    { name: "is_closed", type: "boolean", isNullable: false },
  ];
}

export function visibleValues({ windows, reducer }: RowShape, [kind, startMs, key, values]: RowChange): Scalar[] {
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
