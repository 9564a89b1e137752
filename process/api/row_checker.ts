import { z } from "zod";
import { UserError } from "../../support/errors.ts";
import { type Column, columnsOf, type Row } from "./columns.ts";
import { coercesNumbers, fitIntegers, LongIntegers, roundedBy, tooLong, wantsBigints } from "./integer_fitting.ts";
import { withPlainTimes } from "./timestamp.ts";
import { fitCheckOf } from "./value_checks.ts";

/** The most rows that one call of a user's function may give. */
export const MAX_ROWS_A_CALL = 10_000;

export interface RowChecker {
  readonly columns: readonly Column[];
  /** Gives what the schema makes of a value, or throws. */
  check(value: unknown): Row;
}

/** For what a user's function gives. */
export function rowCheckerOf(step: string, schema: z.ZodType<object>): RowChecker {
  if (typeof schema === "function") {
    throw new UserError(`Cannot declare the step ${step}: a z.object() must come before its function.`);
  }
  const columns = columnsOf(schema);
  if (!columns) throw new UserError(`Cannot declare the step ${step}: its schema must give a z.object().`);
  const compiled = z.compile(schema);
  const timeFields = columns.filter(({ type }) => type === "timestamp").map(({ name }) => name);
  const checkFit = fitCheckOf(columns);
  // These are found at the first row, as a lazy schema may not be whole before.
  let traits: { readonly wantsBigints: boolean; readonly coercesNumbers: boolean } | undefined;
  return {
    columns,
    check(value) {
      let given: unknown = withPlainTimes(value as Row, timeFields);
      traits ??= { wantsBigints: wantsBigints(schema), coercesNumbers: coercesNumbers(schema) };
      if (traits.wantsBigints) given = fitIntegers(schema, given, new LongIntegers(undefined));
      const rounded = traits.coercesNumbers ? roundedBy(schema, given) : undefined;
      if (rounded !== undefined) throw new Error(tooLong(rounded));
      const { data, error } = compiled.safeParse(given);
      if (!error) return checkFit(data as Row);
      const [{ path, message }] = error.issues;
      throw new Error(`its ${path.length > 0 ? `result's ${path.join(".")}` : "result"} is wrong: ${message}`);
    },
  };
}
