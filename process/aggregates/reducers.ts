/** How a step turns the events of one window and key into one row. */
import { UserError } from "../../support/errors.ts";
import { sizeInMemoryBytes } from "../../support/json.ts";
import { type Column, type Row, type Scalar, storable, typeName } from "../api/columns.ts";
import type { Batch, Reject } from "../columns/batch.ts";
import { ValueVector } from "../columns/vector.ts";
import { Accumulators, type Measure, type RowFold } from "./accumulators.ts";
import type { Aggregate } from "./aggregates.ts";

const BYTES_A_VALUE = 40;

/**
 * What a table needs to know of a row's state, which is stored as JSON. The state goes by the columns' names, so what was
 * stored before a column was added still merges.
 */
export interface StateReader<State = unknown> {
  /** Two of these can share state if they agree in this, and in the definition of each column that both have. */
  readonly signature: string;
  /** By column. Like the signature, they are stored. */
  readonly definitions: Readonly<Record<string, string>>;
  readonly columns: readonly Column[];
  /** Changes neither argument. */
  merge(a: State, b: State): State;
  results(state: State): Scalar[];
  /** Why a result is null, if a user's function has failed. */
  failureIn?(state: State): string | undefined;
  /** What a table must keep beside the results in order to amend a row. Left out where the results are enough. */
  hidden?(state: State): unknown;
  /** The state of a stored row. */
  recover(results: readonly Scalar[], hidden: unknown): State;
}

/** Makes the states too. The order of adding and merging does not matter. */
export interface Reducer<State = unknown> extends StateReader<State> {
  /** The fields that it reads. It may read any if this is left out. */
  readonly fields?: readonly string[];
  /** Whatever can fail for a row is done here. Accumulators are then given the batch that this returns. */
  prepare?(batch: Batch, reject: Reject): Batch;
  createAccumulators(): Accumulators;
}

/** A reducer with a column for each aggregate. */
export interface AggregatingReducer extends Reducer<Row> {
  readonly measures: readonly Measure[];
}

export function aggregating(
  aggregates: Readonly<Record<string, Aggregate>>,
  input: readonly Column[],
): AggregatingReducer {
  const measures = Object.entries(aggregates).map(([name, aggregate]) => {
    if (!aggregate?.foldOver) {
      throw new UserError(`Cannot declare the column ${name}: expected an aggregate, such as count().`);
    }
    const fold = aggregate.foldOver(input);
    // No column can have a NUL in its name.
    const field = fold.prepare ? `\0${name}` : aggregate.fields?.[0];
    return { name, ...aggregate, fold, field };
  });
  const partOf = (state: Row, { name, fold }: Measure) => state[name] ?? fold.create();
  const stateOf = (valueOf: (measure: Measure, index: number) => unknown, chosen = measures) => {
    const state: Row = {};
    for (let index = 0; index < chosen.length; index++) state[chosen[index].name] = valueOf(chosen[index], index);
    return state;
  };
  const hiding = measures.filter(({ fold }) => fold.hidesState);
  const preparing = measures.filter(({ fold }) => fold.prepare);
  const prepare = (batch: Batch, reject: Reject) =>
    preparing.reduce((prepared, { field, fold }) => {
      const values = batch.shared().valuesOf(fold.prepare!, reject);
      return prepared.with({ [field!]: new ValueVector(values) });
    }, batch);
  return {
    signature: "aggregates",
    definitions: Object.fromEntries(measures.map(({ name, signature }) => [name, signature])),
    columns: measures.map(({ name, fold }) => ({ name, ...fold.column })),
    fields: measures.every(({ fields }) => fields) ? measures.flatMap(({ fields }) => fields!) : undefined,
    measures,
    prepare: preparing.length === 0 ? undefined : prepare,
    createAccumulators: () => Accumulators.byMeasure(measures),
    merge: (a, b) =>
      stateOf((measure) => {
        const { merge, create } = measure.fold;
        return merge(merge(create(), partOf(a, measure)), partOf(b, measure));
      }),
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
  };
}

/** An event's time, and what is kept of it. */
type Reading = readonly [timeMs: number, kept: Row];
/** By identity. */
type Readings = Record<string, Reading>;

/** A tie goes to the fuller reading, and then to either, but always the same one. */
function newer(a: Reading | null | undefined, b: Reading): Reading {
  if (!a || a[0] !== b[0]) return a && a[0] > b[0] ? a : b;
  const valuesIn = ([, kept]: Reading) => Object.values(kept).filter((value) => value !== null).length;
  return (valuesIn(a) - valuesIn(b) || (JSON.stringify(a) > JSON.stringify(b) ? 1 : -1)) > 0 ? a : b;
}

/** Gives `inner` only the latest event of each identity. */
export function overLatest(identity: readonly Column[], inner: AggregatingReducer): Reducer<Readings> {
  const { measures } = inner;
  const totalOf = (state: Readings): Row =>
    Object.fromEntries(measures.map(({ name, fold }) => [
      name,
      Object.values(state).reduce((sum, [, one]) => fold.merge(sum, one[name] ?? fold.create()), fold.create()),
    ]));
  const mergeInto = (a: Readings, b: Readings) => {
    for (const id in b) a[id] = newer(a[id], b[id]);
    return a;
  };
  const sizeOf = (one: Row) =>
    measures.reduce(
      (sum, { name, fold }) => sum + BYTES_A_VALUE + (fold.sizeBytes?.(one[name] ?? fold.create()) ?? 0),
      0,
    );
  const fold: RowFold<Readings> = {
    create: () => ({}),
    add(state, row, timeMs) {
      // A JSON array, so never a name that objects inherit.
      const id = JSON.stringify(identity.map(({ name }) => row[name] ?? null));
      if (state[id]?.[0] > timeMs) return state;
      const one: Row = {};
      for (const { name, fold, field } of measures) {
        one[name] = fold.add(fold.create(), field === undefined ? null : row[field] ?? null, timeMs);
      }
      state[id] = newer(state[id], [timeMs, one]);
      return state;
    },
    merge: mergeInto,
    sizeBytes: (state) =>
      Object.entries(state).reduce((sum, [id, [, one]]) => sum + 3 * BYTES_A_VALUE + id.length + sizeOf(one), 0),
  };
  return {
    signature: `${inner.signature} of the latest by ${identity.map(({ name }) => name).join(", ")}`,
    definitions: inner.definitions,
    columns: inner.columns,
    fields: inner.fields && [...identity.map(({ name }) => name), ...inner.fields],
    prepare: inner.prepare,
    createAccumulators: () => Accumulators.byRow(fold),
    merge: (a, b) => mergeInto({ ...a }, b),
    results: (state) => inner.results(totalOf(state)),
    failureIn: inner.failureIn && ((state) => inner.failureIn!(totalOf(state))),
    hidden: (state) => state,
    recover: (_, hidden) => (hidden ?? {}) as Readings,
  };
}

/** Keeps the latest event itself: its time, and those fields. */
export function keepingLatest(timeField: string, fields: readonly Column[]): Reducer<Reading | null> {
  const keep = (valueOf: (name: string, index: number) => unknown) =>
    Object.fromEntries(fields.map(({ name }, index) => [name, valueOf(name, index)]));
  const fold: RowFold<Reading | null> = {
    needsOnlyLatest: true,
    create: () => null,
    add: (state, row, timeMs) =>
      state && state[0] > timeMs ? state : newer(state, [timeMs, keep((name) => storable(row[name]))]),
    merge: (a, b) => b ? newer(a, b) : a,
    sizeBytes: sizeInMemoryBytes,
  };
  return {
    signature: "the latest event",
    definitions: Object.fromEntries(fields.map((field) => [field.name, typeName(field)])),
    columns: [{ name: timeField, type: "timestamp", isNullable: false }, ...fields],
    fields: fields.map(({ name }) => name),
    createAccumulators: () => Accumulators.byRow(fold),
    merge: fold.merge,
    results: (state) => [state![0], ...fields.map(({ name }) => (state![1][name] ?? null) as Scalar)],
    recover: ([timeMs, ...values]) => [timeMs as number, keep((_, index) => values[index])],
  };
}

/** For a table with a row for each event. */
export function keepingWhole(columns: readonly Column[]): StateReader<Row> {
  return {
    signature: "each event",
    definitions: {},
    columns,
    merge: (_, later) => later,
    results: (state) => columns.map(({ name }) => (state[name] ?? null) as Scalar),
    recover: (results) => Object.fromEntries(columns.map(({ name }, index) => [name, results[index]])),
  };
}
