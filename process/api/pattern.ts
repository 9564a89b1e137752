/** A condition that needs no function: the value that each of some fields must have. */
import { quote, UserError } from "../../support/errors.ts";
import { toExactJson } from "../../support/exact_json.ts";
import { narrowed } from "../../support/integers.ts";
import { isObject } from "../../support/json.ts";
import type { Batch } from "../columns/batch.ts";
import { rootOf } from "../columns/paths.ts";
import { valueOf } from "../columns/vector.ts";
import { type Column, type Scalar, scalarColumns } from "./columns.ts";
import type { FieldOf, ValueAt } from "./field_types.ts";

type Wanted<Value> = Exclude<Value, undefined> | (undefined extends Value ? null : never);

/** For each field, its value or a list of the values that it may have. Null stands for a missing one. */
export type Pattern<Event> = {
  readonly [Field in FieldOf<Event, Scalar>]?: Wanted<ValueAt<Event, Field>> | readonly Wanted<ValueAt<Event, Field>>[];
};

type ValuesIn<Given> = Given extends readonly (infer Value)[] ? Value : Given;

/** The members of a union that can match. */
export type Matching<Event, Given> = Event extends unknown ? (
    true extends {
      [Field in keyof Given]: [Wanted<ValueAt<Event, Field>> & ValuesIn<Given[Field]>] extends [never] ? true : false;
    }[keyof Given] ? never
      : Event
  )
  : never;

export interface Matcher {
  readonly signature: string;
  readonly fields: readonly string[];
  /** Those of the rows that match. */
  readonly columns: readonly Column[];
  /** Gives a test for each of the batch's rows. */
  testIn(batch: Batch): (row: number) => boolean;
}

export function matcherOf(step: string, columns: readonly Column[], pattern: unknown): Matcher {
  const terms = Object.entries(isObject(pattern) ? pattern : {});
  if (terms.length === 0) {
    throw new UserError(
      `Cannot declare the step ${step}: expected a function, or values such as { type: "click" }, got ${
        quote(pattern)
      }.`,
    );
  }
  const narrowedColumns = terms.reduce(narrowedBy, columns);
  const tests = terms.map(([field, given]) => {
    const [column] = scalarColumns(narrowedColumns, [field], `${step} by`);
    const unfit = [given].flat().findIndex((value) => value !== null && !typesOf(column).includes(typeof value));
    if (unfit < 0) return { column, values: new Set([given].flat().map(comparable)) };
    throw new UserError(
      `Cannot ${step} by ${field}: it holds ${column.type}, and ${quote([given].flat()[unfit])} is not.`,
    );
  });
  return {
    signature: toExactJson(pattern),
    fields: tests.map(({ column }) => rootOf(column)),
    columns: narrowedColumns,
    testIn(batch) {
      const vectors = tests.map(({ column }) => batch.vectorFor(column));
      return (row) => tests.every(({ values }, index) => values.has(comparable(valueOf(vectors[index].fieldAt(row)))));
    },
  };
}

/** If the field tells the members of a union apart, only the columns of the members with those values are left. */
function narrowedBy(columns: readonly Column[], [field, given]: [string, unknown]): readonly Column[] {
  if (!columns.find(({ name }) => name === field)?.inMembers) return columns;
  const left = columns.flatMap((column) => column.inMembers ? column.inMembers(field, [given].flat()) ?? [] : column);
  if (left.some(({ name }) => name === field)) return left;
  throw new UserError(`Cannot look for ${quote(given)} in ${field}: no member of the schema has that value.`);
}

function typesOf({ type }: Column): string[] {
  return type === "text" ? ["string"] : type === "boolean" ? ["boolean"] : ["number", "bigint"];
}

function comparable(value: unknown): unknown {
  return typeof value === "bigint" ? narrowed(value) : value;
}
