import type { z } from "zod";
import { quote, UserError } from "../../support/errors.ts";
import { toExactJson } from "../../support/exact_json.ts";
import { type Integer, narrowed } from "../../support/integers.ts";
import { DECIMAL_ENDS } from "./decimal.ts";
import { EPOCH_MS } from "./timestamp.ts";
import { carriable, withinRecordLimit } from "./value_checks.ts";

/** A `timestamp` is epoch milliseconds in memory. `json` is anything else. */
export type ColumnType = "text" | "integer" | "double" | "decimal" | "boolean" | "timestamp" | "json";

export interface Column {
  readonly name: string;
  readonly type: ColumnType;
  readonly isNullable: boolean;
  /** A decimal's digits after the point. */
  readonly scale?: number;
  /** Of an integer, or a decimal with no places: whether its values are bigints. A sum becomes one past 2^53. */
  readonly bigints?: "always" | "when long";
  /** The class of a value that JSON would not bring back, such as "date". */
  readonly unfitForJson?: string;
  /** Of an aggregate: how a chart makes one figure of many rows. */
  readonly summary?: "sum" | "avg" | "min" | "max";
  /** Of a nested field that a step reads: the way to it from the row. Its name then has underscores for the dots. */
  readonly path?: readonly string[];
  /** Of an object: the fields within it. They are found only when asked for, as a schema may hold itself. */
  readonly fields?: () => readonly Column[];
  /** Of a field of a union: what it is in the members that have one of those values in that field, if they have it. */
  readonly inMembers?: (discriminator: string, values: readonly unknown[]) => Column | undefined;
}

export type Row = Record<string, unknown>;
export type Scalar = string | number | bigint | boolean | null;

/**
 * Postgres has no NUL and UTF-8 no lone surrogate. They become U+FFFD before rows are made and not in the sink, where two
 * keys that turned out the same would overwrite each other's counts.
 */
export function storable(value: unknown): Scalar {
  return typeof value === "string" ? value.toWellFormed().replaceAll("\0", "\ufffd") : (value ?? null) as Scalar;
}

/** A field as a table or a file holds it. */
export function cellOf({ type }: Column, value: unknown): Scalar {
  if (type !== "json" || value === null || value === undefined) return storable(value);
  return withinRecordLimit(toExactJson(carriable(value)) ?? "null");
}

/** Reads an integer's digits as its column holds them. */
export function integerOf({ bigints }: Column, digits: string): Integer {
  return bigints === "always" ? BigInt(digits) : narrowed(BigInt(digits));
}

/** Changes a row that waited in state, and may be from before one of its fields went from z.int() to z.int64(). */
export function withTodaysIntegers(columns: readonly Column[], row: Row): Row {
  for (const { name, bigints } of columns) {
    if (bigints === "always" && Number.isInteger(row[name])) row[name] = BigInt(row[name] as number);
  }
  return row;
}

/** For messages and stored definitions. */
export function typeName({ type, scale }: Column): string {
  return type === "decimal" ? `decimal(${scale})` : type;
}

/** The columns of what an object schema gives, or undefined if it is not known to give an object. */
export function columnsOf(schema: z.core.$ZodType): Column[] | undefined {
  const { def } = (unwrap(schema).output as z.core.$ZodTypes)._zod;
  if (def.type === "object") return Object.entries(def.shape).map(([name, field]) => columnOf(name, field));
  if (def.type !== "union" || !("discriminator" in def)) return undefined;
  return unionColumnsOf(def.discriminator as string, def.options);
}

function unionColumnsOf(discriminator: string, members: readonly z.core.$ZodType[]): Column[] {
  return unitedColumns(members.map((member) => columnsOf(member) ?? [])).map((united) => {
    const inMembers = (field: string, values: readonly unknown[]) => {
      if (field !== discriminator) return column;
      const left = members.filter(({ _zod }) => values.some((value) => _zod.propValues?.[field].has(value as string)));
      return unionColumnsOf(field, left).find(({ name }) => name === column.name);
    };
    const column: Column = { ...united, inMembers };
    return column;
  });
}

/** The columns of rows that may have any of these shapes. */
export function unitedColumns(shapes: readonly (readonly Column[])[]): Column[] {
  return [...Map.groupBy(shapes.flat(), ({ name }) => name)].map(([name, found]): Column => {
    const isNullable = found.length < shapes.length || found.some((column) => column.isNullable);
    const types = new Set(found.map((column) => `${typeName(column)} ${column.bigints}`));
    if (found.every(({ fields }) => fields)) {
      const fields = () =>
        unitedColumns([...found.map(({ fields }) => fields!()), ...found.length < shapes.length ? [[]] : []]);
      return { ...found[0], fields };
    }
    if (types.size === 1) return { ...found[0], isNullable, fields: undefined };
    const areNumbers = found.every(({ type, bigints }) => (type === "integer" || type === "double") && !bigints);
    return areNumbers ? { name, type: "double", isNullable } : { name, type: "json", isNullable: true };
  });
}

/** A column that holds a row of those columns. */
export function objectColumn(name: string, columns: readonly Column[], isNullable: boolean): Column {
  return { name, type: "json", isNullable, fields: () => isNullable ? nullable(columns) : columns };
}

export function nullable(columns: readonly Column[]): Column[] {
  return columns.map(({ fields, ...column }) => ({
    ...column,
    isNullable: true,
    ...fields && { fields: () => nullable(fields()) },
  }));
}

export function columnOf(name: string, schema: z.core.$ZodType): Column {
  const { output, isNullable } = unwrap(schema);
  const scale = DECIMAL_ENDS.indexOf(output as z.ZodNumber);
  const { type } = output._zod.def;
  if (scale >= 0) return { name, type: "decimal", isNullable, scale };
  if (type === "bigint") {
    const isInt64 = (output as z.ZodBigInt).format === "int64";
    return { name, ...isInt64 ? { type: "integer" } : { type: "decimal", scale: 0 }, isNullable, bigints: "always" };
  }
  if (typeOf(output) !== "json") return { name, type: typeOf(output), isNullable };
  if (type === "object" || "discriminator" in output._zod.def) {
    const fields = () => isNullable ? nullable(columnsOf(output)!) : columnsOf(output)!;
    return { name, type: "json", isNullable: true, fields };
  }
  // Many schemas can give null without saying so, such as z.unknown(), a union or a transform.
  return { name, type: "json", isNullable: true, ...["date", "map", "set"].includes(type) && { unfitForJson: type } };
}

/** `field` is a name, or a path such as `properties.path`. */
export function findColumn(columns: readonly Column[], field: string, action: string): Column {
  const own = columns.find(({ name }) => name === field);
  if (own) return own;
  const path = String(field).split(".");
  let column: Column | undefined;
  for (const [depth, part] of path.entries()) {
    const choices = column ? column.fields?.() ?? [] : columns;
    column = choices.find(({ name }) => name === part);
    if (column) continue;
    const owner = depth > 0 ? ` of ${path.slice(0, depth).join(".")}` : "";
    const known = depth > 0 && choices.length === 0
      ? `The schema${owner} must be a z.object() for its fields to be named.`
      : `The fields${owner} are ${choices.map(({ name }) => name).join(", ")}.`;
    throw new UserError(`Cannot ${action} ${quote(field)}: there is no such field. ${known}`);
  }
  return { ...column!, name: path.join("_"), path };
}

/** The column that a step gives for a field that it has read. */
export function resultColumn(column: Column): Column {
  const { path, inMembers, ...result } = column;
  return path || inMembers ? result : column;
}

/** As a user writes it. */
export function fieldName({ name, path }: Column): string {
  return path?.join(".") ?? name;
}

/** Only these can be keys. */
export function scalarColumns(columns: readonly Column[], fields: readonly string[], action: string): Column[] {
  return fields.map((field) => {
    const column = findColumn(columns, field, action);
    if (column.type !== "json") return column;
    throw new UserError(
      `Cannot ${action} ${quote(field)}: it must be text, a number, a boolean or a timestamp. ` +
        "If its schema ends in a transform, add what that gives, as in .pipe(z.string()).",
    );
  });
}

/** For a step or a sink that is sent whole rows. */
export function checkFitForJson(receiver: string, columns: readonly Column[]): void {
  const unfit = columns.find((column) => column.unfitForJson);
  if (!unfit) return;
  throw new UserError(
    `Cannot send ${unfit.name} to ${receiver}: rows travel as JSON, which has no ${unfit.unfitForJson}. For a time, use timestamp().`,
  );
}

export function withColumns(columns: readonly Column[], added: readonly Column[]): Column[] {
  return [...columns.filter((column) => !added.some(({ name }) => name === column.name)), ...added];
}

/** Looks through wrappers and pipes for the schema that has the last word on a value. */
function unwrap(schema: z.core.$ZodType): { output: z.core.$ZodType; isNullable: boolean } {
  if (!schema?._zod) {
    throw new UserError(
      `Cannot use ${
        typeof schema === "function" ? `${(schema as () => void).name}, with no (),` : quote(schema)
      } as a schema: ` +
        'expected one of zod 4, such as z.object({…}) with the z of "tidemark".',
    );
  }
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "pipe") return unwrap(def.out);
  if (!("innerType" in def)) return { output: schema, isNullable: false };
  const inner = unwrap(def.innerType);
  return { ...inner, isNullable: inner.isNullable || def.type === "optional" || def.type === "nullable" };
}

function typeOf(schema: z.core.$ZodType): ColumnType {
  if (schema === EPOCH_MS) return "timestamp";
  const { def, values } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "string" || def.type === "template_literal") return "text";
  if (def.type === "number") return (schema as z.ZodNumber).format?.includes("int") ? "integer" : "double";
  if (def.type === "boolean") return "boolean";
  return values && [...values].every((value) => typeof value === "string") ? "text" : "json";
}
