import type { Block, Message } from "../../log/mod.ts";
import { parseExactJson, toExactJson } from "../../support/exact_json.ts";
import { formatTime } from "../../support/time.ts";
import { type Column, type Row, type Scalar, storable } from "../api/columns.ts";
import type { RowShape } from "../api/graph.ts";
import { isRowPerEvent } from "../api/output.ts";
import { valueIn } from "../columns/paths.ts";

export type Key = readonly Scalar[];
/** The state of a step's reducer. It is never null once an event has been added. */
export type RowState = NonNullable<unknown>;
export type ChangeKind = "open" | "closed" | "amend" | "insert" | "drop";

/** This stands in for the state of an open row that was sent without its accumulators. */
export class BareResults {
  constructor(readonly results: Scalar[]) {}
}

/**
 * What a step tells its tables. `open` and `closed` give the whole row. `amend` comes after `closed`, or in its place
 * if nothing was on time, and is merged into the stored row. A step without windows sends only `amend`, with a start of 0.
 * `insert` adds an event as a row of its own, and has its time for a start. Only sessions give their end, and `drop` an
 * open row that has become part of an earlier one. An updating table is sent only `open` and `drop`, with a start of 0.
 */
export type RowChange = readonly [
  kind: ChangeKind,
  startMs: number,
  key: Key,
  values: RowState,
  endMs?: number,
];
/** When the log received the oldest event of a commit. It is passed from stage to stage, for the metrics alone. */
export type Received = { readonly receivedMs?: number };
export type ChangesMessage = Message<Received, RowChange | Block>;

export function keyOf(keys: readonly Column[], row: Row): Key {
  return keys.map((key) => storable(valueIn(row, key)));
}

export function rowIdOf(startMs: number, key: Key): string {
  return `${startMs}${toExactJson(key)}`;
}

/** A correction, merged with the row that it is for. */
export function amended(
  shape: RowShape,
  correction: RowChange,
  stored: RowState,
  storedEndMs = -Infinity,
): RowChange {
  const [kind, startMs, key, values, endMs] = correction;
  const merged = shape.reducer.merge(stored, values)!;
  return endMs === undefined
    ? [kind, startMs, key, merged]
    : [kind, startMs, key, merged, Math.max(endMs, storedEndMs)];
}

/** Reduces changes, in order, to one for each row. */
export function coalesceChanges(shape: RowShape, changes: Iterable<RowChange>): RowChange[] {
  if (isRowPerEvent(shape)) return [...changes];
  const latest = new Map<string, RowChange>();
  for (const change of changes) {
    const [kind, startMs, key] = change;
    const id = rowIdOf(startMs, key);
    const earlier = kind === "amend" ? latest.get(id) : undefined;
    if (!earlier) latest.set(id, change);
    else {
      const [, ...row] = earlier[0] === "drop" ? change : amended(shape, change, earlier[3], earlier[4]);
      latest.set(id, [earlier[0] === "amend" ? "amend" : "closed", ...row]);
    }
  }
  return [...latest.values()];
}

/** The columns that users see, in the order of `visibleValues`. */
export function visibleColumns({ windows, timeField, keys, reducer, updatedBy }: RowShape): Column[] {
  if (updatedBy) return [...reducer.columns];
  if (!windows) return [...keys, ...reducer.columns];
  return [
    { name: timeField!, type: "timestamp", isNullable: false },
    { name: "window_end", type: "timestamp", isNullable: false },
    ...keys,
    ...reducer.columns,
    { name: "is_closed", type: "boolean", isNullable: false },
  ];
}

export function visibleValues(
  { windows, reducer, updatedBy }: RowShape,
  [kind, startMs, key, values, endMs]: RowChange,
): Scalar[] {
  const results = values instanceof BareResults ? values.results : reducer.results(values);
  if (updatedBy) return results;
  return windows
    ? [startMs, endMs ?? windows.endOf(startMs), ...key, ...results, kind !== "open"]
    : [...key, ...results];
}

/** A value as it is printed or sent: a time becomes ISO 8601 in UTC. */
export function presentValue({ type }: Column, value: Scalar): Scalar {
  return type === "timestamp" && typeof value === "number" ? formatTime(value) : value;
}

export function presentRow(columns: readonly Column[], values: readonly Scalar[]): Record<string, Scalar> {
  return Object.fromEntries(columns.map((column, index) => [column.name, presentValue(column, values[index])]));
}

/** As `presentRow`, for values whose JSON columns are text, as a table's and a file's are. */
export function presentStoredRow(columns: readonly Column[], values: readonly Scalar[]): Row {
  const row: Row = presentRow(columns, values);
  for (const { name, type } of columns) if (type === "json") row[name] = parseExactJson(row[name] as string);
  return row;
}

/** In the order of their first columns, which are a row's window and key. Nulls come first. */
export function sortedValues(shape: RowShape, changes: readonly RowChange[]): Scalar[][] {
  return changes.map((change) => visibleValues(shape, change)).sort((a, b) => {
    const at = a.findIndex((value, index) => value !== b[index]);
    return at < 0 ? 0 : a[at] === null || (b[at] !== null && a[at] < b[at]) ? -1 : 1;
  });
}
