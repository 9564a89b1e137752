import { z } from "zod";
import { quote } from "../../support/errors.ts";
import { parseTimeMs, TIME_FORM } from "../../support/time.ts";

/** The end of every `timestamp()`, by which a column is known to be one. */
export const EPOCH_MS: z.ZodNumber = z.number();

/**
 * A schema for a point in time, which it gives as epoch milliseconds. It reads ISO 8601 (UTC where there is no zone)
 * and epoch seconds, milliseconds, microseconds or nanoseconds.
 */
export function timestamp(): z.ZodType<number, unknown> {
  return z.transform((value: unknown, context) => {
    const timeMs = parseTimeMs(value);
    if (timeMs !== undefined) return timeMs;
    context.issues.push({ code: "custom", input: value, message: `expected ${TIME_FORM}, got ${quote(value)}` });
    return z.NEVER;
  }).pipe(EPOCH_MS);
}

/** In a step a time is epoch milliseconds, which `timestamp()` would take for another unit before 1973 or after 5138. */
export function withPlainTimes(row: Record<string, unknown>, timeFields: readonly string[]): Record<string, unknown> {
  for (const name of timeFields) {
    const time = row?.[name];
    if (typeof time === "number" && parseTimeMs(time) !== time) row = { ...row, [name]: new Date(time) };
  }
  return row;
}
