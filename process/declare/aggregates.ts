import { addDecimals, type Decimal } from "../../support/decimal.ts";
import type { Column, Row, Scalar } from "./columns.ts";

/** How an aggregate folds rows. An accumulator is plain JSON, and the order of adding and merging does not matter. */
export interface Fold<Accumulator = unknown> {
  readonly column: Omit<Column, "name">;
  /** Whether a table needs the accumulator beside the result in order to amend a row. */
  readonly hidesState: boolean;
  create(): Accumulator;
  add(accumulator: Accumulator, row: Row): Accumulator;
  /** Changes neither argument. */
  merge(a: Accumulator, b: Accumulator): Accumulator;
  result(accumulator: Accumulator): Scalar;
}

/** One figure for each window and key. `Field` is the field that it reads. */
export interface Aggregate<Field extends string = string> {
  /** @internal */
  readonly kind: string;
  /** @internal */
  readonly field?: Field;
  /** @internal */
  foldOver(field: Column | undefined): Fold;
}

/** The number of events. */
export function count(): Aggregate<never> {
  const fold: Fold<number> = {
    column: { type: "integer", isNullable: false },
    hidesState: false,
    create: () => 0,
    add: (total) => total + 1,
    merge: (a, b) => a + b,
    result: (total) => total,
  };
  return { kind: "count", foldOver: () => fold };
}

/** The total of a field. Events without one are left out, and it is null if all are. */
export function sum<Field extends string>(field: Field): Aggregate<Field> {
  const foldOver = (column: Column) =>
    column.type === "decimal"
      ? combining<Decimal>(column, (a, b) => addDecimals(a, b, column.scale!))
      : combining<number>(column, plus);
  return { kind: "sum", field, foldOver };
}

/** The highest value of a field. Events without one are left out, and it is null if all are. */
export function max<Field extends string>(field: Field): Aggregate<Field> {
  return { kind: "max", field, foldOver: (column: Column) => combining<number>(column, Math.max) };
}

/** The mean of a field. Events without one are left out, and it is null if all are. */
export function avg<Field extends string>(field: Field): Aggregate<Field> {
  const fold: Fold<readonly [sum: number, count: number]> = {
    column: { type: "double", isNullable: true },
    hidesState: true,
    create: () => [0, 0],
    add(totals, row) {
      const value = row[field];
      return typeof value === "number" ? [plus(totals[0], value), totals[1] + 1] : totals;
    },
    merge: (a, b) => [plus(a[0], b[0]), a[1] + b[1]],
    result: ([sum, count]) => count === 0 ? null : sum / count,
  };
  return { kind: "avg", field, foldOver: () => fold };
}

function combining<Value extends Scalar>(
  { name: field, ...column }: Column,
  combine: (a: Value, b: Value) => Value,
): Fold<Value | null> {
  const merge = (a: Value | null, b: unknown) =>
    b === null || b === undefined ? a : a === null ? b as Value : combine(a, b as Value);
  return {
    column,
    hidesState: false,
    create: () => null,
    add: (result, row) => merge(result, row[field]),
    merge,
    result: (result) => result,
  };
}

/** JSON has no infinity, so a sum that overflows stays at the largest double. */
function plus(a: number, b: number): number {
  return Math.max(-Number.MAX_VALUE, Math.min(a + b, Number.MAX_VALUE));
}
