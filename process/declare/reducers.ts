/** How a step turns the events of one window and key into one row. */
import { quote, UserError } from "../../support/errors.ts";
import type { Aggregate } from "./aggregates.ts";
import { cellOf, type Column, findColumn, type Row, type Scalar, storable } from "./columns.ts";

const BYTES_A_VALUE = 40;
const SUMMARIES: Record<string, Column["summary"]> = { count: "sum", sum: "sum", max: "max" };

/** Its state is plain JSON, and the order of adding and merging does not matter. */
export interface Reducer<State = unknown> {
  /** Equal exactly when two of these can share state. It is stored. */
  readonly signature: string;
  readonly columns: readonly Column[];
  create(): State;
  /** May change `state`. */
  add(state: State, row: Row, timeMs: number): State;
  /** Changes neither argument. */
  merge(a: State, b: State): State;
  results(state: State): Scalar[];
  /** What a table must keep beside the results in order to amend a row. Left out where the results are enough. */
  hidden?(state: State): unknown;
  /** The state of a stored row. */
  recover(results: readonly Scalar[], hidden: unknown): State;
  /** An estimate of its size in memory. */
  sizeBytes(state: State): number;
}

/** A column for each aggregate. */
export function aggregating(
  aggregates: Readonly<Record<string, Aggregate>>,
  input: readonly Column[],
): Reducer<unknown[]> {
  const measures = Object.entries(aggregates).map(([name, { kind, field, foldOver }]) => {
    const column = field === undefined ? undefined : numericColumn(input, field, `take the ${kind} of`);
    return { name, kind, field, fold: foldOver(column) };
  });
  const hiding = measures.flatMap(({ name, fold }, index) => fold.hidesState ? [{ name, index }] : []);
  return {
    signature: measures.map(({ name, kind, field }) => `${name} = ${kind}(${field ?? ""})`).join(", "),
    columns: measures.map(({ name, kind, fold }) => ({ name, ...fold.column, summary: SUMMARIES[kind] })),
    create: () => measures.map(({ fold }) => fold.create()),
    add(state, row) {
      for (let index = 0; index < measures.length; index++) state[index] = measures[index].fold.add(state[index], row);
      return state;
    },
    merge: (a, b) => measures.map(({ fold }, index) => fold.merge(a[index], b[index])),
    results: (state) => measures.map(({ fold }, index) => fold.result(state[index])),
    hidden: hiding.length === 0
      ? undefined
      : (state) => Object.fromEntries(hiding.map(({ name, index }) => [name, state[index]])),
    recover: (results, hidden) =>
      measures.map(({ name, fold }, index) =>
        (fold.hidesState ? (hidden as Row | null)?.[name] : results[index]) ?? fold.create()
      ),
    sizeBytes: () => BYTES_A_VALUE * measures.length,
  };
}

function numericColumn(columns: readonly Column[], field: string, action: string): Column {
  const column = findColumn(columns, field, action);
  if (["integer", "double", "decimal", "timestamp"].includes(column.type)) return column;
  throw new UserError(`Cannot ${action} ${quote(field)}: its schema must end in a number, and gives ${column.type}.`);
}

/** An event's time, and then what is kept of it. */
type Reading = readonly [timeMs: number, ...values: unknown[]];

/** A tie goes to the fuller reading, and then to either, but always the same one. */
function newer<R extends Reading>(a: R | null | undefined, b: R): R {
  if (!a || a[0] !== b[0]) return a && a[0] > b[0] ? a : b;
  const nullsIn = (reading: R) => reading.filter((value) => value === null).length;
  return (nullsIn(b) - nullsIn(a) || (JSON.stringify(a) > JSON.stringify(b) ? 1 : -1)) > 0 ? a : b;
}

/** Gives `inner` only the latest event of each identity. */
export function overLatest(identity: readonly Column[], inner: Reducer): Reducer<Record<string, Reading>> {
  return {
    signature: `${inner.signature} of the latest by ${identity.map(({ name }) => name).join(", ")}`,
    columns: inner.columns,
    create: () => ({}),
    add(state, row, timeMs) {
      // A JSON array, so never a name that objects inherit.
      const id = JSON.stringify(identity.map(({ name }) => row[name] ?? null));
      state[id] = newer(state[id], [timeMs, inner.add(inner.create(), row, timeMs)]);
      return state;
    },
    merge(a, b) {
      const merged = { ...a };
      for (const id in b) merged[id] = newer(merged[id], b[id]);
      return merged;
    },
    results: (state) =>
      inner.results(Object.values(state).reduce((sum, [, one]) => inner.merge(sum, one), inner.create())),
    hidden: (state) => state,
    recover: (_, hidden) => (hidden ?? {}) as Record<string, Reading>,
    sizeBytes: (state) =>
      Object.entries(state).reduce(
        (sum, [id, [, one]]) => sum + 3 * BYTES_A_VALUE + id.length + inner.sizeBytes(one),
        0,
      ),
  };
}

/** Keeps the latest event itself: its time, and those fields. */
export function keepingLatest(timeField: string, fields: readonly Column[]): Reducer<Reading | null> {
  return {
    signature: `the latest ${fields.map(({ name, type }) => `${name} (${type})`).join(", ")}`,
    columns: [{ name: timeField, type: "timestamp", isNullable: false }, ...fields],
    create: () => null,
    add: (state, row, timeMs) =>
      state && state[0] > timeMs ? state : newer(state, [timeMs, ...fields.map(({ name }) => storable(row[name]))]),
    merge: (a, b) => b ? newer(a, b) : a,
    results: (state) => [...state!] as Scalar[],
    recover: ([timeMs, ...values]) => [timeMs as number, ...values],
    sizeBytes: () => BYTES_A_VALUE * fields.length,
  };
}

/** For a table with a row for each event. Its state is by name, so that rows under way survive a new column. */
export function keepingWhole(columns: readonly Column[]): Reducer<Row> {
  return {
    signature: "each event",
    columns,
    create: () => ({}),
    add: (_, row) => Object.fromEntries(columns.map((column) => [column.name, cellOf(column, row[column.name])])),
    merge: (_, later) => later,
    results: (state) => columns.map(({ name }) => (state[name] ?? null) as Scalar),
    recover: (results) => Object.fromEntries(columns.map(({ name }, index) => [name, results[index]])),
    sizeBytes: () => BYTES_A_VALUE * columns.length,
  };
}
