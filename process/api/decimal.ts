import { z } from "zod";
import { MAX_DECIMAL_DIGITS, roundDecimal } from "../../support/decimal.ts";
import { quote, UserError } from "../../support/errors.ts";

const MAX_SCALE = 8;
const NUMBER_TEXT = /^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*$/i;

/** The end of every `decimal()`, by scale, by which a column is known to be one. */
export const DECIMAL_ENDS: readonly z.ZodNumber[] = Array.from({ length: MAX_SCALE + 1 }, () => z.number());

/**
 * A schema for money and other exact amounts. It reads a number or its text, and rounds it to `scale` places, which
 * also takes the float error out of a product. Sums are exact, and the column is `numeric`. A value has up to 15 digits.
 */
export function decimal(scale: number): z.ZodType<number, number | string> {
  if (!DECIMAL_ENDS[scale]) {
    throw new UserError(`Cannot use ${quote(scale)} as a decimal's scale: expected a whole number up to ${MAX_SCALE}.`);
  }
  return z.transform((value: number | string, context) => {
    const isNumber = typeof value === "number" || (typeof value === "string" && NUMBER_TEXT.test(value));
    const rounded = isNumber ? roundDecimal(Number(value), scale) : undefined;
    if (rounded !== undefined) return rounded;
    const expected = isNumber ? `at most ${MAX_DECIMAL_DIGITS - scale} digits before the point` : "a number";
    context.issues.push({ code: "custom", input: value, message: `expected ${expected}, got ${quote(value)}` });
    return z.NEVER;
  }).pipe(DECIMAL_ENDS[scale]);
}
