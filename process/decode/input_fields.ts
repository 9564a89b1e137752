/** What a schema reads, as against what it gives. File readers and the OpenAPI document go by this. */
import { z } from "zod";
import { columnsOf, type ColumnType } from "../api/columns.ts";
import type { SourceNode } from "../api/graph.ts";

export interface InputField {
  readonly name: string;
  /** What a value is best given as. */
  readonly type: ColumnType;
  readonly isRequired: boolean;
}

const SAMPLES: Partial<Record<ColumnType, unknown>> = { integer: 1, double: 1, boolean: true };

const unitedShapes = new WeakMap<z.core.$ZodType, z.ZodObject>();

/** For a union it has the fields of all members. Those that only some have are optional. */
export function inputShapeOf(schema: z.core.$ZodType): z.ZodObject | undefined {
  const input = inputOf(schema);
  if (input?._zod.def.type !== "union") return input as z.ZodObject | undefined;
  if (!unitedShapes.has(input)) {
    const shapes = input._zod.def.options.map((member) => inputShapeOf(member)?.shape ?? {});
    const fields = [...Map.groupBy(shapes.flatMap(Object.entries), ([name]) => name)].map(([name, found]) => {
      const field = found.length === 1 ? found[0][1] : z.union(found.map(([, field]) => field));
      return [name, found.length < shapes.length ? z.optional(field) : field];
    });
    unitedShapes.set(input, z.object(Object.fromEntries(fields)));
  }
  return unitedShapes.get(input);
}

/** The object, or the union of objects, that a schema begins with. */
function inputOf(schema: z.core.$ZodType): z.core.$ZodObject | z.core.$ZodUnion | undefined {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "object" || "discriminator" in def) return schema as z.core.$ZodObject;
  if (def.type === "pipe") return inputOf(def.in) ?? inputOf(def.out);
  return "innerType" in def ? inputOf(def.innerType) : undefined;
}

/** `timeField` is a time whatever its schema, and has the time of receipt to fall back on. */
export function inputFieldsOf(
  { schema, timeField }: { readonly schema: z.ZodType; readonly timeField?: string },
): InputField[] {
  const object = inputShapeOf(schema)!;
  return columnsOf(inputOf(schema)!)!.map(({ name, type, bigints }) => {
    const field = object.shape[name];
    // As z.string().transform(Number) does.
    const wantsText = !bigints && type in SAMPLES && issuesWith(field, SAMPLES[type]).includes("invalid_type");
    const isRequired = issuesWith(field, undefined).length > 0;
    return { name, type: name === timeField ? "timestamp" : wantsText ? "text" : type, isRequired };
  });
}

/** What a reader of files must know of a source. `timeField` is there only if events may lack it. */
export function readingOf(
  source: SourceNode,
): { fields: InputField[]; timeField?: string; readsAccessLogs: boolean; envelope?: readonly string[] } {
  const fields = inputFieldsOf(source);
  const timeField = fields.find(({ name, isRequired }) => name === source.timeField && !isRequired)?.name;
  return {
    fields,
    timeField,
    readsAccessLogs: source.readsAccessLogs,
    ...source.envelope && { envelope: source.envelope },
  };
}

export function issuesWith(field: z.ZodType, value: unknown): string[] {
  try {
    return field.safeParse(value).error?.issues.map(({ code }) => code) ?? [];
  } catch {
    return ["custom"];
  }
}
