/** What a zod object does with one of its fields: found by running it, or where possible by reading it. */
import { z } from "zod";
import { columnOf, type Row } from "../api/columns.ts";
import { mayHoldLongInteger, wantsBigints } from "../api/integer_fitting.ts";
import { EPOCH_MS } from "../api/timestamp.ts";
import { misfitOf } from "../api/value_checks.ts";
import { ABSENT } from "../columns/vector.ts";
import { checkSchema, Rejection } from "./event.ts";

export const FAILED: symbol = Symbol();

/** Inside an object, as that is what decides whether a field may be missing, and whether it is then left out. */
export function checkOf(name: string, field: z.core.$ZodType, isTime: boolean): (value: unknown) => unknown {
  let schema: z.ZodType<Row> | undefined;
  const holder: Row = { [name]: null };
  const column = columnOf(name, field);
  const needsFitting = wantsBigints(field);
  return (value) => {
    try {
      holder[name] = value;
      schema ??= z.compile(z.object({ [name]: field }));
      const given = value === undefined ? {} : holder;
      const data = needsFitting || mayHoldLongInteger(value)
        ? checkSchema({ schema, timeField: isTime ? name : undefined }, given)
        : schema.safeParse(given).data;
      if (!data || data instanceof Rejection) return FAILED;
      if (data[name] === undefined && !(name in data)) return ABSENT;
      // A time that the schema does not parse may have any form.
      return (!isTime || column.type === "timestamp") && misfitOf(column, data[name]) ? FAILED : data[name];
    } catch {
      return FAILED;
    }
  };
}

/** Whether it is a `timestamp()` with nothing added but that it may be missing or null. */
export function isPlainTimestamp(schema: z.core.$ZodType): boolean {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.checks?.length) return false;
  if (def.type === "optional" || def.type === "nullable") return isPlainTimestamp(def.innerType);
  return def.type === "pipe" && def.out === EPOCH_MS && def.in._zod.def.type === "transform";
}

/** The length from which any ASCII text is sure to pass unchanged, with no function run. Infinite if none is known. */
export function lengthThatPasses(schema: z.core.$ZodType): number {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "string") {
    const checks = (def.checks ?? []).map((check) => (check as z.core.$ZodChecks)._zod.def);
    return "format" in def
      ? Infinity
      : Math.max(0, ...checks.map((one) => one.check === "min_length" ? one.minimum : Infinity));
  }
  if (def.checks?.length) return Infinity;
  if (def.type === "optional" || def.type === "nullable" || def.type === "default" || def.type === "catch") {
    return lengthThatPasses(def.innerType);
  }
  if (def.type === "pipe" && !def.transform) return Math.max(lengthThatPasses(def.in), lengthThatPasses(def.out));
  // The first option that passes is taken, unless only one may.
  return def.type === "union" && def.inclusive !== false && def.options.length > 0
    ? lengthThatPasses(def.options[0])
    : Infinity;
}

/** Numbers that lie strictly between the bounds, and are whole if they must be. */
export interface NumberRange {
  readonly above: number;
  readonly below: number;
  readonly isWhole: boolean;
}

const NO_NUMBERS: NumberRange = { above: Infinity, below: -Infinity, isWhole: false };

/** Finds numbers of up to 15 digits that are sure to pass unchanged, with no function run. */
export function numbersThatPass(schema: z.core.$ZodType): NumberRange {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type !== "number") {
    const isWrapper = def.type === "optional" || def.type === "nullable" || def.type === "default" ||
      def.type === "catch";
    return isWrapper && !def.checks?.length ? numbersThatPass(def.innerType) : NO_NUMBERS;
  }
  const range = { above: -Infinity, below: Infinity, isWhole: false };
  // A format, such as that of z.int(), is a check that the schema itself makes.
  for (const check of "check" in def ? [schema, ...def.checks ?? []] : def.checks ?? []) {
    const rule = (check as z.core.$ZodChecks)._zod.def;
    if (rule.check === "greater_than") range.above = Math.max(range.above, Number(rule.value));
    else if (rule.check === "less_than") range.below = Math.min(range.below, Number(rule.value));
    else if (rule.check === "number_format" && rule.format === "safeint") range.isWhole = true;
    else return NO_NUMBERS;
  }
  return range;
}
