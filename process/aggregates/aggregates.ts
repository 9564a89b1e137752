import { addDecimals, type Decimal } from "../../support/decimal.ts";
import { quote, UserError } from "../../support/errors.ts";
import { type Integer, narrowed, toBigint } from "../../support/integers.ts";
import { compareText } from "../../support/text.ts";
import {
  type Column,
  findColumn,
  resultColumn,
  type Row,
  type Scalar,
  scalarColumns,
  storable,
} from "../api/columns.ts";
import type { Having } from "../api/field_types.ts";
import type { Pattern } from "../api/pattern.ts";

/** One number of an accumulator that is nothing but numbers, which can then be kept in typed arrays. */
export interface Lane {
  /** `count` counts the rows that have a value, and `rows` counts all. */
  readonly operation: "rows" | "count" | "sum" | "min" | "max";
  /** NaN stands for null. */
  readonly initial: number;
}

/** How an aggregate folds values. An accumulator is stored as JSON. The order of adding and merging does not matter. */
export interface Fold<Accumulator = unknown> {
  readonly column: Omit<Column, "name">;
  /** Whether a table needs the accumulator beside the result in order to amend a row. */
  readonly hidesState: boolean;
  /** The accumulator is the number of its one lane, or a list with that of each. */
  readonly lanes?: readonly Lane[];
  /** Whether the accumulator is the exact sum of some integers, or null. */
  readonly isIntegerSum?: boolean;
  /** Gives the value of a row, in place of the aggregate's field. Whatever can fail for a row is done here. */
  prepare?(row: Row): unknown;
  create(): Accumulator;
  /** The value is null if the row has none, and the order is 0 unless a keyed step gave one. This may change `accumulator`. */
  add(accumulator: Accumulator, value: unknown, timeMs: number, order: number): Accumulator;
  /** This may change `a`, and never changes `b`. Adding to the result must not change `b` either. */
  merge(a: Accumulator, b: Accumulator): Accumulator;
  result(accumulator: Accumulator): Scalar;
  /** Why the result is null, if a user's function has failed. */
  failureIn?(accumulator: Accumulator): string | undefined;
  /** Left out where it is small and does not grow. */
  sizeBytes?(accumulator: Accumulator): number;
}

/** One figure for each window and key. It reads events that are an `Input`, and gives a `Result`. */
export interface Aggregate<Input = never, Result = unknown> {
  /** For the compiler only. */
  readonly types?: (event: Input) => Result;
  /** @internal Equal exactly when two of these can share an accumulator. It is stored. */
  readonly signature: string;
  /** @internal The fields that it reads. Left out, it may read any. */
  readonly fields?: readonly string[];
  /** @internal An event must meet each of these functions and patterns. */
  readonly conditions?: readonly unknown[];
  /** @internal Whether its accumulator grows with the events. Those of a step that do must fit in one record together. */
  readonly grows?: boolean;
  /** @internal */
  foldOver(input: readonly Column[], growingCount: number): Fold;
}

/** An aggregate that can be given a condition. */
export interface FilterableAggregate<Input, Result> extends Aggregate<Input, Result> {
  /** Takes only the events that meet a condition, as SQL's `FILTER` does. The condition is what `filter` takes. */
  where<Event>(
    condition: NoInfer<Pattern<Event>> | ((event: Event) => boolean),
  ): Aggregate<Input & Event, Result>;
}

export function filterable<Input, Result>(aggregate: Omit<Aggregate, "types">): FilterableAggregate<Input, Result> {
  const { conditions = [] } = aggregate;
  return { ...aggregate, where: (condition) => filterable({ ...aggregate, conditions: [...conditions, condition] }) };
}

/** As a `Result`: whatever that field of the events holds, or null. */
export interface SameAs<Field extends string> {
  readonly sameAs: Field;
}

/** As a `Result`: a bigint or text if that field holds those, and else a number. */
export type NumberLike<Field extends string> = number & { readonly like: Field };

export type OverNumbers<Field extends string, Result = number> = FilterableAggregate<
  Having<Field, Integer>,
  Result | null
>;

type OverOrdered<Field extends string> = FilterableAggregate<Having<Field, Integer | string>, NumberLike<Field> | null>;

/** The number of events. */
export function count(): FilterableAggregate<unknown, number> {
  if (arguments.length > 0) throw new UserError("Cannot count a field: count() counts events, so filter those first.");
  const fold: Fold<number> = {
    column: { type: "integer", isNullable: false, summary: "sum" },
    hidesState: false,
    lanes: [{ operation: "rows", initial: 0 }],
    create: () => 0,
    add: (total) => total + 1,
    merge: (a, b) => a + b,
    result: (total) => total,
  };
  return filterable({ signature: "count()", fields: [], foldOver: () => fold });
}

/**
 * The total of a field. Events without one are left out, and it is null if all are. A total of integers is exact at any
 * size, and is a bigint past 2^53.
 */
export function sum<Field extends string>(field: Field): OverNumbers<Field, NumberLike<Field>> {
  return overNumbers("sum", field, (column) => {
    if (column.type === "timestamp") throw new UserError(`Cannot take the sum of ${quote(field)}: it is a time.`);
    if (column.type === "integer" || column.bigints) return summingIntegers(column);
    return column.type === "decimal"
      ? combining<Decimal>(column, "sum", (a, b) => addDecimals(a, b, column.scale!))
      : combining<number>(column, "sum", plus);
  });
}

/** The lowest number, time or text in a field. Events without one are left out, and it is null if all are. */
export function min<Field extends string>(field: Field): OverOrdered<Field> {
  return extreme("min", field);
}

/** The highest number, time or text in a field. Events without one are left out, and it is null if all are. */
export function max<Field extends string>(field: Field): OverOrdered<Field> {
  return extreme("max", field);
}

/** The mean of a field. Events without one are left out, and it is null if all are. */
export function avg<Field extends string>(field: Field): OverNumbers<Field> {
  const fold: Fold<readonly [sum: number, count: number]> = {
    column: { type: "double", isNullable: true },
    hidesState: true,
    lanes: [{ operation: "sum", initial: 0 }, { operation: "count", initial: 0 }],
    create: () => [0, 0],
    add(totals, value) {
      // A long sum of decimals is text.
      return value === null ? totals : [plus(totals[0], Number(value)), totals[1] + 1];
    },
    merge: (a, b) => [plus(a[0], b[0]), a[1] + b[1]],
    result: ([sum, count]) => count === 0 ? null : sum / count,
  };
  return overNumbers("avg", field, () => fold);
}

/** A field of the earliest event that has it. Of several at one time, the first that a keyed step emitted, or else the lowest value. */
export function first<Field extends string>(field: Field): FilterableAggregate<Having<Field, Scalar>, SameAs<Field>> {
  return atEdge("first", field);
}

/** A field of the latest event that has it. Of several at one time, the last that a keyed step emitted, or else the highest value. */
export function last<Field extends string>(field: Field): FilterableAggregate<Having<Field, Scalar>, SameAs<Field>> {
  return atEdge("last", field);
}

export function overNumbers<Field extends string, Result = number>(
  kind: string,
  field: Field,
  foldOf: (column: Column) => Fold,
): OverNumbers<Field, Result> {
  const foldOver = (input: readonly Column[]) => {
    const column = findColumn(input, field, `take the ${kind} of`);
    if (["integer", "double", "decimal", "timestamp"].includes(column.type)) return foldOf(column);
    throw new UserError(
      `Cannot take the ${kind} of ${quote(field)}: its schema must end in a number, and gives ${column.type}.`,
    );
  };
  return filterable({ signature: `${kind}(${field})`, fields: [field], foldOver });
}

function extreme<Field extends string>(kind: "min" | "max", field: Field): OverOrdered<Field> {
  const ofNumbers = overNumbers(
    kind,
    field,
    (column) => combining<Integer>(column, kind, kind === "min" ? (a, b) => b < a ? b : a : (a, b) => b > a ? b : a),
  );
  const merge = (a: string | null, b: string | null) =>
    a === null || b === null ? a ?? b : compareText(a, b) < 0 === (kind === "min") ? a : b;
  const foldOver = (input: readonly Column[]): Fold => {
    const { type, isNullable } = findColumn(input, field, `take the ${kind} of`);
    if (type !== "text") return ofNumbers.foldOver(input, 0);
    return {
      column: { type, isNullable },
      hidesState: false,
      create: () => null,
      add: (text, value) => merge(text, value === null ? null : storable(String(value)) as string),
      merge,
      result: (text) => text,
      sizeBytes: (text) => text?.length ?? 0,
    } satisfies Fold<string | null>;
  };
  return filterable({ ...ofNumbers, foldOver });
}

function atEdge<Input, Result>(kind: "first" | "last", field: string): FilterableAggregate<Input, Result> {
  type Seen = readonly [timeMs: number, value: NonNullable<Scalar>, order?: number];
  const isBefore = (a: Seen, b: Seen) => (a[0] - b[0] || (a[2] ?? 0) - (b[2] ?? 0) || (a[1] < b[1] ? -1 : 1)) < 0;
  const merge = (a: Seen | null, b: Seen | null) => !a || !b ? a ?? b : isBefore(a, b) === (kind === "first") ? a : b;
  const foldOver = (input: readonly Column[]): Fold<Seen | null> => {
    const [{ type, scale, bigints, isNullable }] = scalarColumns(input, [field], `take the ${kind} of`);
    return {
      column: { type, scale, bigints, isNullable },
      hidesState: true,
      create: () => null,
      add(seen, value, timeMs, order) {
        if (value === null) return seen;
        return merge(seen, order > 0 ? [timeMs, storable(value)!, order] : [timeMs, storable(value)!]);
      },
      merge,
      result: (seen) => seen && seen[1],
      sizeBytes: (seen) => typeof seen?.[1] === "string" ? seen[1].length : 0,
    };
  };
  return filterable({ signature: `${kind}(${field})`, fields: [field], foldOver });
}

function combining<Value extends Scalar>(
  field: Column,
  summary: "sum" | "min" | "max",
  combine: (a: Value, b: Value) => Value,
): Fold<Value | null> {
  const { name: _, ...column } = resultColumn(field);
  const merge = (a: Value | null, b: unknown) =>
    b === null || b === undefined ? a : a === null ? b as Value : combine(a, b as Value);
  // A long sum of decimals is text.
  const fitsInDouble = !column.bigints && !(column.type === "decimal" && summary === "sum");
  return {
    column: { ...column, summary },
    hidesState: false,
    lanes: fitsInDouble ? [{ operation: summary, initial: NaN }] : undefined,
    create: () => null,
    add: merge,
    merge,
    // What was stored before the field held bigints is a number.
    result: (result) => column.bigints === "always" && result !== null ? toBigint(result) : result,
  };
}

/** As in SQL, a sum of 64-bit integers is a decimal, since two of them can overflow. */
function summingIntegers(field: Column): Fold<Integer | null> {
  const column: Column = field.bigints === "always"
    ? { ...field, type: "decimal", scale: 0 }
    : { ...field, bigints: "when long" };
  const add = (a: Integer, b: Integer) =>
    Number.isSafeInteger(a) && Number.isSafeInteger(b) && Number.isSafeInteger(Number(a) + Number(b))
      ? Number(a) + Number(b)
      : narrowed(toBigint(a) + toBigint(b));
  return { ...combining<Integer>(column, "sum", add), isIntegerSum: true };
}

/** JSON has no infinity, so a sum that overflows stays at the largest double. */
export function plus(a: number, b: number): number {
  return Math.max(-Number.MAX_VALUE, Math.min(a + b, Number.MAX_VALUE));
}
