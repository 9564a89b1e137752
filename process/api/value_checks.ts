/**
 * A schema's `catch` or default, and a function that changes its event, can give any value at all. What later steps and
 * outputs could not take is found here, while the event can still become a dead letter.
 */
import { quote } from "../../support/errors.ts";
import type { Column, Row } from "./columns.ts";

/** At three bytes a character, this is within what an internal topic takes in one record. */
const MAX_TEXT_CHARS = 10_000_000;
const MAX_NESTING = 100;
const MAX_DATE_MS = 8.64e15;
/** JSON would write each of these as an empty object. */
const OPAQUE_CLASSES = [Map, Set, WeakMap, WeakSet, Promise, RegExp, ArrayBuffer];

/** Why the value cannot stand in that column, if it cannot. A `json` column is checked when it is written. */
export function misfitOf({ name, type, bigints }: Column, value: unknown): string | undefined {
  if (value === undefined || value === null || type === "json") return undefined;
  if (typeof value === "string" && value.length > MAX_TEXT_CHARS) {
    return `${name} is over the limit of ${MAX_TEXT_CHARS} characters`;
  }
  return fits(type, value) || (typeof value === "bigint" && bigints)
    ? undefined
    : `${name} is ${quote(value)}, not ${type}`;
}

function fits(type: Column["type"], value: unknown): boolean {
  if (type === "text" || type === "boolean") return !["object", "function", "symbol"].includes(typeof value);
  if (type === "timestamp") return typeof value === "number" && Math.abs(value) <= MAX_DATE_MS;
  if (type === "integer") return Number.isInteger(value);
  return Number.isFinite(value) || (type === "decimal" && typeof value === "string" && /^-?\d+(\.\d+)?$/.test(value));
}

export function misfitIn(columns: readonly Column[], row: Row): string | undefined {
  for (const column of columns) {
    const misfit = misfitOf(column, row[column.name]);
    if (misfit) return misfit;
  }
}

/** Gives a function that returns its row, or throws what `misfitIn` finds. Code is made for the usual values, to be quick. */
export function fitCheckOf(columns: readonly Column[]): (row: Row) => Row {
  const tests: Record<Column["type"], string> = {
    text: `typeof value === "string" && value.length <= ${MAX_TEXT_CHARS}`,
    boolean: 'typeof value === "boolean"',
    timestamp: `typeof value === "number" && Math.abs(value) <= ${MAX_DATE_MS}`,
    integer: "Number.isInteger(value)",
    double: "Number.isFinite(value)",
    decimal: "Number.isFinite(value)",
    json: "true",
  };
  const code = columns.map(({ name, type }) =>
    `value = row[${JSON.stringify(name)}]; if (!(${tests[type]} || value == null)) return false;`
  );
  let isUsual: ((row: Row) => boolean) | undefined;
  return (row) => {
    // It is made at the first row, since the relay loads pipelines where no code can be made.
    isUsual ??= new Function("row", `let value; ${code.join("\n")} return true;`) as (row: Row) => boolean;
    const misfit = isUsual(row) ? undefined : misfitIn(columns, row);
    if (misfit) throw new Error(misfit);
    return row;
  };
}

/** Returns a value that is about to become JSON. It throws on what JSON would lose without a word. */
export function carriable<Value>(value: Value, levels = MAX_NESTING): Value {
  if (typeof value === "number" && !Number.isFinite(value)) throw new Error(`JSON has no ${value}`);
  if (typeof value !== "object" || value === null) return value;
  if (levels === 0) throw new Error(`a value is nested over ${MAX_NESTING} levels, or holds itself`);
  if (Object.getPrototypeOf(value) !== Object.prototype && !Array.isArray(value)) {
    if (value instanceof Date && Number.isNaN(value.getTime())) throw new Error("JSON has no invalid date");
    if ("toJSON" in value) return value;
    const opaque = OPAQUE_CLASSES.find((opaque) => value instanceof opaque);
    if (opaque) throw new Error(`JSON has no ${opaque.name}`);
  }
  for (const name in value) carriable(value[name], levels - 1);
  return value;
}

/** Returns JSON that is to go into one record, or throws if it is too long for that. */
export function withinRecordLimit(json: string): string {
  if (json.length <= MAX_TEXT_CHARS) return json;
  throw new Error(`its JSON is over the limit of ${MAX_TEXT_CHARS} characters`);
}
