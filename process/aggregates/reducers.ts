/** How a step turns the events of one window and key into one row. */
import { UserError } from "../../support/errors.ts";
import type { Column, Row, Scalar } from "../api/columns.ts";
import type { Batch, Reject } from "../columns/batch.ts";
import { ValueVector } from "../columns/vector.ts";
import { Accumulators, type Measure } from "./accumulators.ts";
import type { Aggregate } from "./aggregates.ts";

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
