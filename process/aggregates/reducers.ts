/** How a step turns the events of one window and key into one row. */
import type { Column, Row, Scalar } from "../api/columns.ts";
import type { Batch, Reject } from "../columns/batch.ts";
import { Accumulators, type Measure } from "./accumulators.ts";
import type { Aggregate } from "./aggregates.ts";
import { measuresOf, prepared } from "./measures.ts";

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
  /** Why a result is null or incomplete, as when a user's function has failed. */
  failureIn?(state: State): string | undefined;
  /** What a table must keep beside the results in order to amend a row. Left out where the results are enough. */
  hidden?(state: State): unknown;
  /**
   * Left out unless the rows of a window depend on one another. It is given the states of all of them, in the order of
   * their keys. It returns each as it is, or a changed copy, or undefined for a row that is empty now.
   */
  settle?(states: readonly State[]): (State | undefined)[];
  /** The state of a stored row. */
  recover(results: readonly Scalar[], hidden: unknown): State;
}

/** Makes the states too. The order of adding and merging does not matter. */
export interface Reducer<State = unknown> extends StateReader<State> {
  /** The fields that it reads. It may read any if this is left out. */
  readonly fields?: readonly string[];
  /** Whatever can fail for a row is done here. Accumulators are then given the batch that this returns. */
  prepare?(batch: Batch, reject: Reject): Batch;
  /** Left out where `merge` does as well. It changes none of the states. */
  mergeAll?(states: readonly State[]): State;
  /** Of one that gives several rows for a key: those rows, in place of `results`. `begin` makes an object for each. */
  rowsOf?(state: State, begin: () => Row): Row[];
  /** The column that tells those rows apart, if one does. */
  readonly rowKey?: Column;
  createAccumulators(): Accumulators;
}

/** There must be at least one. */
export function mergeAll(reducer: Reducer, states: readonly unknown[]): unknown {
  if (states.length === 1) return states[0];
  return reducer.mergeAll?.(states) ?? states.reduce((a, b) => reducer.merge(a, b));
}

/** A reducer with a column for each aggregate. */
export interface AggregatingReducer extends Reducer<Row> {
  readonly measures: readonly Measure[];
}

export function aggregating(
  aggregates: Readonly<Record<string, Aggregate>>,
  input: readonly Column[],
): AggregatingReducer {
  const measures = measuresOf(aggregates, input);
  const partOf = (state: Row, { name, fold }: Measure) => state[name] ?? fold.create();
  const stateOf = (valueOf: (measure: Measure, index: number) => unknown, chosen = measures) => {
    const state: Row = {};
    for (let index = 0; index < chosen.length; index++) state[chosen[index].name] = valueOf(chosen[index], index);
    return state;
  };
  const hiding = measures.filter(({ fold }) => fold.hidesState);
  const preparing = measures.filter(({ fold, conditions }) => fold.prepare || conditions.length > 0);
  const failing = measures.filter(({ fold }) => fold.failureIn);
  const mergeAll = (states: readonly Row[]) =>
    stateOf((measure) =>
      states.reduce((total: unknown, state) => measure.fold.merge(total, partOf(state, measure)), measure.fold.create())
    );
  return {
    signature: "aggregates",
    definitions: Object.fromEntries(measures.map(({ name, definition }) => [name, definition])),
    columns: measures.map(({ column }) => column),
    fields: measures.every(({ reads }) => reads) ? measures.flatMap(({ reads }) => reads!) : undefined,
    measures,
    prepare: preparing.length === 0 ? undefined : (batch, reject) => prepared(preparing, batch, reject),
    createAccumulators: () => Accumulators.byMeasure(measures),
    merge: (a, b) => mergeAll([a, b]),
    mergeAll,
    results: (state) => measures.map((measure) => measure.fold.result(partOf(state, measure))),
    failureIn: failing.length === 0 ? undefined : (state) =>
      failing.flatMap((measure) => {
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
