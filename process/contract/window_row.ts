import type { Message } from "../../log/mod.ts";
import { formatTime } from "../../support/time.ts";
import type { Column, Scalar } from "../declare/columns.ts";
import type { WindowNode } from "../declare/graph.ts";

export type Key = readonly Scalar[];
/** One for each of a step's measures. */
export type Accumulators = readonly unknown[];

/**
 * What a step tells its tables. `open` and `closed` give the whole row. `amend` comes after `closed`, or in its place
 * if nothing was on time, and is merged into the stored row.
 */
export type RowChange = readonly [kind: "open" | "closed" | "amend", startMs: number, key: Key, values: Accumulators];
export type ChangesMessage = Message<object, RowChange>;

export function mergeAccumulators({ measures }: WindowNode, a: Accumulators, b: Accumulators): Accumulators {
  return measures.map(({ fold }, index) => fold.merge(a[index], b[index]));
}

export function rowIdOf(startMs: number, key: Key): string {
  return `${startMs}${JSON.stringify(key)}`;
}

/** Reduces changes, in order, to one for each row. */
export function coalesceChanges(node: WindowNode, changes: Iterable<RowChange>): RowChange[] {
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
export function visibleColumns({ keys, measures }: WindowNode): Column[] {
  return [
    { name: "window_start", type: "timestamp", isNullable: false },
    { name: "window_end", type: "timestamp", isNullable: false },
    ...keys,
    ...measures.map(({ name, fold }) => ({ name, ...fold.column })),
    { name: "is_closed", type: "boolean", isNullable: false },
  ];
}

export function visibleValues({ windows, measures }: WindowNode, [kind, startMs, key, values]: RowChange): Scalar[] {
  const results = measures.map(({ fold }, index) => fold.result(values[index]));
  return [startMs, windows.endOf(startMs), ...key, ...results, kind !== "open"];
}

/** A value as it is printed or sent: a time becomes ISO 8601 in UTC. */
export function presentValue({ type }: Column, value: Scalar): Scalar {
  return type === "timestamp" && typeof value === "number" ? formatTime(value) : value;
}

export function presentRow(columns: readonly Column[], values: readonly Scalar[]): Record<string, Scalar> {
  return Object.fromEntries(columns.map((column, index) => [column.name, presentValue(column, values[index])]));
}
