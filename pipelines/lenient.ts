/** Schemas for values that different senders spell differently. */
import { z } from "../mod.ts";

const ID_FORM = "expected text or a whole number";

/** It gives text, so that 42 and "42" are the same. A number too long for a double comes as its digits. */
export const Id = z.union([z.string().trim().min(1, "must not be empty"), z.int(ID_FORM).transform(String)], ID_FORM)
  .pipe(z.string());

/** Null where a value is missing or blank, and so never zero. */
export function optional<T>(schema: z.ZodType<T>): z.ZodType<T | null> {
  const blankAsNull = (value: unknown) => typeof value === "string" && value.trim() === "" ? null : value ?? null;
  return z.preprocess(blankAsNull, schema.nullable());
}

/** Also reads a number that was written as text. */
export function numeric(schema: z.ZodType<number>): z.ZodType<number> {
  const isNumberText = (value: unknown) =>
    typeof value === "string" && /^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*$/i.test(value);
  return z.preprocess((value) => isNumberText(value) ? Number(value) : value, schema);
}

/** A name or a code, which a sender may take for a number. */
export const Label = optional(
  z.preprocess((value) => typeof value === "number" ? String(value) : value, z.string().trim()),
);
