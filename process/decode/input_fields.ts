/** What a schema reads, as against what it gives. File readers and the OpenAPI document go by this. */
import type { z } from "zod";
import { columnsOf, type ColumnType } from "../api/columns.ts";
import type { SourceNode } from "../api/graph.ts";

export interface InputField {
  readonly name: string;
  /** What a value is best given as. */
  readonly type: ColumnType;
  readonly isRequired: boolean;
}

const SAMPLES: Partial<Record<ColumnType, unknown>> = { integer: 1, double: 1, boolean: true };

export function inputShapeOf(schema: z.core.$ZodType): z.ZodObject | undefined {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "object") return schema as z.ZodObject;
  if (def.type === "pipe") return inputShapeOf(def.in) ?? inputShapeOf(def.out);
  return "innerType" in def ? inputShapeOf(def.innerType) : undefined;
}

/** `timeField` is a time whatever its schema, and has the time of receipt to fall back on. */
export function inputFieldsOf(
  { schema, timeField }: { readonly schema: z.ZodType; readonly timeField?: string },
): InputField[] {
  const object = inputShapeOf(schema)!;
  return columnsOf(object)!.map(({ name, type, bigints }) => {
    const field = object.shape[name];
    // As z.string().transform(Number) does.
    const wantsText = !bigints && type in SAMPLES && issuesWith(field, SAMPLES[type]).includes("invalid_type");
    const isRequired = issuesWith(field, undefined).length > 0;
    return { name, type: name === timeField ? "timestamp" : wantsText ? "text" : type, isRequired };
  });
}

/** What a reader of files must know of a source. `timeField` is there only if events may lack it. */
export function readingOf(source: SourceNode): { fields: InputField[]; timeField?: string; readsAccessLogs: boolean } {
  const fields = inputFieldsOf(source);
  const timeField = fields.find(({ name, isRequired }) => name === source.timeField && !isRequired)?.name;
  return { fields, timeField, readsAccessLogs: source.readsAccessLogs };
}

export function issuesWith(field: z.ZodType, value: unknown): string[] {
  try {
    return field.safeParse(value).error?.issues.map(({ code }) => code) ?? [];
  } catch {
    return ["custom"];
  }
}
