/** What a zod object does with one of its fields: found by running it, or where possible by reading it. */
import { z } from "zod";
import type { Row } from "../api/columns.ts";
import { EPOCH_MS } from "../api/timestamp.ts";

export const FAILED: symbol = Symbol();
export const LEFT_OUT: symbol = Symbol();

/** Inside an object, as that is what decides whether a field may be missing, and whether it is then left out. */
export function checkOf(name: string, field: z.core.$ZodType): (value: unknown) => unknown {
  let schema: z.ZodType<Row> | undefined;
  const holder: Row = { [name]: null };
  return (value) => {
    try {
      holder[name] = value;
      const { data } = (schema ??= z.compile(z.object({ [name]: field }))).safeParse(value === undefined ? {} : holder);
      return !data ? FAILED : data[name] !== undefined || name in data ? data[name] : LEFT_OUT;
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
