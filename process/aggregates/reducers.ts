/** How a step turns the events of one window and key into one row. */
import { UserError } from "../../support/errors.ts";
import { cellOf, type Column, type Row, type Scalar, storable, typeName } from "../api/columns.ts";
import type { Aggregate } from "./aggregates.ts";

const BYTES_A_VALUE = 40;

/**
 * Its state is plain JSON, and the order of adding and merging does not matter. It goes by the columns' names, so what
 * was stored before a column was added still merges.
 */
export interface Reducer<State = unknown> {
  /** Two of these can share state if they agree in this, and in the definition of each column that both have. */
  readonly signature: string;
  /** By column. Like the signature, they are stored. */
  readonly definitions: Readonly<Record<string, string>>;
  readonly columns: readonly Column[];
  /** The fields that it reads. Left out, it may read any. */
  readonly fields?: readonly string[];
  /** Whatever can fail for a row is done here. `add` is then given the row that this returns. */
  prepare?(row: Row): Row;
  create(): State;
  /** May change `state`. */
  add(state: State, row: Row, timeMs: number): State;
  /** Changes neither argument. */
  merge(a: State, b: State): State;
  results(state: State): Scalar[];
  /** Why a result is null, if a user's function has failed. */
  failureIn?(state: State): string | undefined;
  /** What a table must keep beside the results in order to amend a row. Left out where the results are enough. */
  hidden?(state: State): unknown;
  /** The state of a stored row. */
  recover(results: readonly Scalar[], hidden: unknown): State;
  /** An estimate of its size in memory. */
  sizeBytes(state: State): number;
}

/** A column for each aggregate. */
export function aggregating(aggregates: Readonly<Record<string, Aggregate>>, input: readonly Column[]): Reducer<Row> {
  const measures = Object.entries(aggregates).map(([name, aggregate]) => {
    if (aggregate?.foldOver) return { name, ...aggregate, fold: aggregate.foldOver(input) };
    throw new UserError(`Cannot declare the column ${name}: expected an aggregate, such as count().`);
  });
  type Measure = typeof measures[number];
  const partOf = (state: Row, { name, fold }: Measure) => state[name] ?? fold.create();
  const stateOf = (valueOf: (measure: Measure, index: number) => unknown, chosen = measures) => {
    const state: Row = {};
    for (let index = 0; index < chosen.length; index++) state[chosen[index].name] = valueOf(chosen[index], index);
    return state;
  };
  const [hiding, preparing, growing] = (["hidesState", "prepare", "sizeBytes"] as const)
    .map((trait) => measures.filter(({ fold }) => fold[trait]));
  return {
    signature: "aggregates",
    definitions: Object.fromEntries(measures.map(({ name, signature }) => [name, signature])),
    columns: measures.map(({ name, fold }) => ({ name, ...fold.column })),
    fields: measures.every(({ fields }) => fields) ? measures.flatMap(({ fields }) => fields!) : undefined,
    prepare: preparing.length === 0 ? undefined : (row) => preparing.reduce((row, { fold }) => fold.prepare!(row), row),
    create: () => stateOf(({ fold }) => fold.create()),
    add(state, row, timeMs) {
      for (let index = 0; index < measures.length; index++) {
        const { name, fold } = measures[index];
        state[name] = fold.add(state[name], row, timeMs);
      }
      return state;
    },
    merge: (a, b) => stateOf((measure) => measure.fold.merge(partOf(a, measure), partOf(b, measure))),
    results: (state) => measures.map((measure) => measure.fold.result(partOf(state, measure))),
    failureIn: preparing.length === 0 ? undefined : (state) =>
      preparing.flatMap((measure) => {
        const failure = measure.fold.failureIn?.(partOf(state, measure));
        return failure === undefined ? [] : `for ${measure.name}: ${failure}`;
      })[0],
    hidden: hiding.length === 0 ? undefined : (state) => stateOf((measure) => partOf(state, measure), hiding),
    recover: (results, hidden) =>
      stateOf(({ name, fold }, index) =>
        (fold.hidesState ? (hidden as Row | null)?.[name] : results[index]) ?? fold.create()
      ),
    sizeBytes(state) {
      let sizeBytes = BYTES_A_VALUE * measures.length;
      for (const measure of growing) sizeBytes += measure.fold.sizeBytes!(partOf(state, measure));
      return sizeBytes;
    },
  };
}

/** An event's time, and what is kept of it. */
type Reading = readonly [timeMs: number, kept: Row];

/** A tie goes to the fuller reading, and then to either, but always the same one. */
function newer(a: Reading | null | undefined, b: Reading): Reading {
  if (!a || a[0] !== b[0]) return a && a[0] > b[0] ? a : b;
  const valuesIn = ([, kept]: Reading) => Object.values(kept).filter((value) => value !== null).length;
  return (valuesIn(a) - valuesIn(b) || (JSON.stringify(a) > JSON.stringify(b) ? 1 : -1)) > 0 ? a : b;
}

/** Gives `inner` only the latest event of each identity. */
export function overLatest(identity: readonly Column[], inner: Reducer<Row>): Reducer<Record<string, Reading>> {
  const totalOf = (state: Record<string, Reading>) =>
    Object.values(state).reduce((sum, [, one]) => inner.merge(sum, one), inner.create());
  return {
    signature: `${inner.signature} of the latest by ${identity.map(({ name }) => name).join(", ")}`,
    definitions: inner.definitions,
    columns: inner.columns,
    prepare: inner.prepare,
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
    results: (state) => inner.results(totalOf(state)),
    failureIn: inner.failureIn && ((state) => inner.failureIn!(totalOf(state))),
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
  const keep = (valueOf: (name: string, index: number) => unknown) =>
    Object.fromEntries(fields.map(({ name }, index) => [name, valueOf(name, index)]));
  return {
    signature: "the latest event",
    definitions: Object.fromEntries(fields.map((field) => [field.name, typeName(field)])),
    columns: [{ name: timeField, type: "timestamp", isNullable: false }, ...fields],
    create: () => null,
    add: (state, row, timeMs) =>
      state && state[0] > timeMs ? state : newer(state, [timeMs, keep((name) => storable(row[name]))]),
    merge: (a, b) => b ? newer(a, b) : a,
    results: (state) => [state![0], ...fields.map(({ name }) => (state![1][name] ?? null) as Scalar)],
    recover: ([timeMs, ...values]) => [timeMs as number, keep((_, index) => values[index])],
    sizeBytes: () => BYTES_A_VALUE * fields.length,
  };
}

/** For a table with a row for each event. */
export function keepingWhole(columns: readonly Column[]): Reducer<Row> {
  return {
    signature: "each event",
    definitions: {},
    columns,
    create: () => ({}),
    add: (_, row) => Object.fromEntries(columns.map((column) => [column.name, cellOf(column, row[column.name])])),
    merge: (_, later) => later,
    results: (state) => columns.map(({ name }) => (state[name] ?? null) as Scalar),
    recover: (results) => Object.fromEntries(columns.map(({ name }, index) => [name, results[index]])),
    sizeBytes: () => BYTES_A_VALUE * columns.length,
  };
}
