/** Reducers that keep the latest event: of each key, or of each identity within a key and window. */
import { toExactJson } from "../../support/exact_json.ts";
import { sizeInMemoryBytes } from "../../support/json.ts";
import { cellOf, type Column, fieldName, type Row, type Scalar, storable, typeName } from "../api/columns.ts";
import type { Batch, Reject } from "../columns/batch.ts";
import { rootOf, valueIn } from "../columns/paths.ts";
import { ValueVector } from "../columns/vector.ts";
import { Accumulators, type RowFold } from "./accumulators.ts";
import type { AggregatingReducer, Reducer } from "./reducers.ts";

const BYTES_A_VALUE = 40;

/** An event's time, what is kept of it, and its order if a keyed step emitted it. */
type Reading = readonly [timeMs: number, kept: Row, order?: number];
/** By identity. */
type Readings = Record<string, Reading>;

function readingOf(timeMs: number, kept: Row, order: number): Reading {
  return order > 0 ? [timeMs, kept, order] : [timeMs, kept];
}

/** Of two of one time, the one emitted later is newer. Then comes the fuller one, and then either, but always the same. */
function newer(a: Reading | null | undefined, b: Reading): Reading {
  if (!a) return b;
  const valuesIn = ([, kept]: Reading) => Object.values(kept).filter((value) => value !== null).length;
  const lead = a[0] - b[0] || (a[2] ?? 0) - (b[2] ?? 0) || valuesIn(a) - valuesIn(b) ||
    (toExactJson(a) > toExactJson(b) ? 1 : -1);
  return lead > 0 ? a : b;
}

/** Gives `inner` only the latest event of each identity. With `isAcrossGroups`, of all groups in a window. */
export function overLatest(
  identity: readonly Column[],
  inner: AggregatingReducer,
  isAcrossGroups = false,
): Reducer<Readings> {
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
    add(state, row, timeMs, order) {
      // A JSON array, so never a name that objects inherit.
      const id = toExactJson(identity.map((field) => valueIn(row, field) ?? null));
      if (state[id]?.[0] > timeMs) return state;
      const one: Row = {};
      for (const { name, fold, field, conditionField } of measures) {
        one[name] = conditionField && !row[conditionField]
          ? fold.create()
          : fold.add(fold.create(), field ? valueIn(row, field) ?? null : null, timeMs, order);
      }
      state[id] = newer(state[id], readingOf(timeMs, one, order));
      return state;
    },
    merge: mergeInto,
    sizeBytes: (state) =>
      Object.entries(state).reduce((sum, [id, [, one]]) => sum + 3 * BYTES_A_VALUE + id.length + sizeOf(one), 0),
  };
  return {
    signature: `${inner.signature} of the latest by ${identity.map(fieldName).join(", ")}`,
    definitions: inner.definitions,
    columns: inner.columns,
    fields: inner.fields && [...identity.map(rootOf), ...inner.fields],
    prepare: inner.prepare,
    createAccumulators: () => Accumulators.byRow(fold),
    merge: (a, b) => mergeInto({ ...a }, b),
    results: (state) => inner.results(totalOf(state)),
    failureIn: inner.failureIn && ((state) => inner.failureIn!(totalOf(state))),
    settle: isAcrossGroups ? withoutOutdated : undefined,
    hidden: (state) => state,
    recover: (_, hidden) => (hidden ?? {}) as Readings,
  };
}

/** Leaves each identity only in the state that has its newest reading. Of equal ones, the last stands. */
function withoutOutdated(states: readonly Readings[]): (Readings | undefined)[] {
  const holders = new Map<string, Readings>();
  for (const state of states) {
    for (const id in state) if (newer(holders.get(id)?.[id], state[id]) === state[id]) holders.set(id, state);
  }
  return states.map((state) => {
    const kept = Object.entries(state).filter(([id]) => holders.get(id) === state);
    if (kept.length === Object.keys(state).length) return state;
    return kept.length > 0 ? Object.fromEntries(kept) : undefined;
  });
}

/** Keeps the latest event itself: its time, and those fields. With `isOrdered`, a table keeps its order too. */
export function keepingLatest(
  timeField: string,
  fields: readonly Column[],
  isOrdered = false,
): Reducer<Reading | null> {
  const keep = (valueOf: (name: string, index: number) => unknown) =>
    Object.fromEntries(fields.map(({ name }, index) => [name, valueOf(name, index)]));
  // An object's text goes beside it, since a key may lie within the object.
  const storedName = ({ name, type }: Column) => type === "json" ? `\0${name}` : name;
  const storedNames = fields.map(storedName);
  const fold: RowFold<Reading | null> = {
    needsOnlyLatest: true,
    create: () => null,
    add: (state, row, timeMs, order) =>
      state && state[0] > timeMs
        ? state
        : newer(state, readingOf(timeMs, keep((_, index) => storable(row[storedNames[index]])), order)),
    merge: (a, b) => b ? newer(a, b) : a,
    sizeBytes: sizeInMemoryBytes,
  };
  const objects = fields.filter(({ type }) => type === "json");
  const withJsonAsText = (batch: Batch, reject: Reject) =>
    batch.with(Object.fromEntries(objects.map((column) => [
      storedName(column),
      new ValueVector(batch.valuesOf((row) => cellOf(column, row[column.name]), reject)),
    ])));
  return {
    signature: "the latest event",
    definitions: Object.fromEntries(fields.map((field) => [field.name, typeName(field)])),
    columns: [{ name: timeField, type: "timestamp", isNullable: false }, ...fields],
    fields: fields.map(({ name }) => name),
    prepare: objects.length > 0 ? withJsonAsText : undefined,
    createAccumulators: () => Accumulators.byRow(fold),
    merge: fold.merge,
    results: (state) => [state![0], ...fields.map(({ name }) => (state![1][name] ?? null) as Scalar)],
    hidden: isOrdered ? (state) => ({ order: state![2] ?? 0 }) : undefined,
    recover: ([timeMs, ...values], hidden) =>
      readingOf(timeMs as number, keep((_, index) => values[index]), (hidden as { order: number } | null)?.order ?? 0),
  };
}
