/**
 * JSON has one kind of number, and a schema may want an integer as a bigint, as text or as a double. This gives each field
 * the form that its schema takes, and never one that has lost digits.
 */
import { z } from "zod";
import { losesDigitsAsDouble } from "../../support/integers.ts";
import { isObject } from "../../support/json.ts";

type Schema = z.core.$ZodType;

/** Longer text is left to the schema, as turning it into a bigint takes quadratic time. */
const DIGITS = /^-?\d{1,1000}$/;
const MIN_LONG_DIGITS = 16;

const schemasWantingBigints = new WeakMap<Schema, boolean>();

/** The long integers of one value, whether they came as numbers or as text. */
export class LongIntegers {
  /** Whether one came as a number, and so is a bigint now. */
  hasBigint = false;
  /** Those that a double cannot hold, by the double that would take their place. */
  #byRounded: Map<number, bigint> | undefined;
  #held: number[] | undefined;

  /** `exceptField` may be rounded. */
  constructor(value: unknown, exceptField?: string) {
    this.#collect(value, exceptField);
    for (const number of this.#held ?? []) this.#byRounded?.delete(number);
  }

  /** The integer of which a schema's result holds a rounded copy, if there is one. */
  roundedIn(result: unknown, levels = 40): bigint | undefined {
    if (!this.#byRounded || levels === 0) return undefined;
    if (typeof result === "number") return this.#byRounded.get(result);
    for (const field of typeof result === "object" && result !== null ? Object.values(result) : []) {
      const integer = this.roundedIn(field, levels - 1);
      if (integer !== undefined) return integer;
    }
  }

  #collect(value: unknown, exceptField?: string): void {
    if (typeof value === "object") {
      for (const name in value) {
        if (name !== exceptField) this.#collect(value[name as never]);
        else this.hasBigint ||= typeof value[name as never] === "bigint";
      }
    } else if (typeof value === "number") {
      if (Math.abs(value) > Number.MAX_SAFE_INTEGER) (this.#held ??= []).push(value);
    } else if (typeof value === "bigint") {
      this.hasBigint = true;
      this.#note(value);
    } else if (isLongDigits(value)) this.#note(BigInt(value));
  }

  #note(integer: bigint): void {
    if (losesDigitsAsDouble(integer)) (this.#byRounded ??= new Map()).set(Number(integer), integer);
    else (this.#held ??= []).push(Number(integer));
  }
}

function isLongDigits(value: unknown): value is string {
  return typeof value === "string" && value.length >= MIN_LONG_DIGITS && DIGITS.test(value);
}

/** This is quicker than making `LongIntegers` of the value. */
export function mayHoldLongInteger(value: unknown): boolean {
  return typeof value === "bigint" || (typeof value === "object" && value !== null) || isLongDigits(value);
}

/** Whether a part of the schema takes a bigint, which JSON never gives by itself. */
export function wantsBigints(schema: Schema, seen: Set<Schema> = new Set()): boolean {
  const known = schemasWantingBigints.get(schema);
  if (known !== undefined || seen.has(schema)) return known ?? false;
  const isOutermost = seen.size === 0;
  seen.add(schema);
  const wants = schema._zod.def.type === "bigint" || partsOf(schema).some((part) => wantsBigints(part, seen));
  if (isOutermost) schemasWantingBigints.set(schema, wants);
  return wants;
}

function partsOf(schema: Schema): Schema[] {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "lazy") return [(schema as z.core.$ZodLazy)._zod.innerType];
  const parts: unknown[] = [...Object.values(def).flat(), ...def.type === "object" ? Object.values(def.shape) : []];
  return parts.filter((part) => part instanceof z.core.$ZodType);
}

/** Copies a value that `parseExactJson` gave, with each integer in a form that the schema takes, if there is one. */
export function fitIntegers(schema: Schema, value: unknown, longs: LongIntegers): unknown {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  const fit = (part: Schema | null | undefined, field: unknown) => part ? fitIntegers(part, field, longs) : field;
  const firstTaken = (forms: readonly unknown[]) => {
    const distinct = [...new Set(forms)];
    return (distinct.length > 1 ? distinct.find((form) => takes(schema, form, longs)) : undefined) ?? forms[0];
  };
  switch (def.type) {
    case "bigint":
      return Number.isSafeInteger(value) || (typeof value === "string" && DIGITS.test(value))
        ? BigInt(value as number | string)
        : value;
    case "object":
      return mapFields(
        value,
        (field, name) => fit(Object.hasOwn(def.shape, name) ? def.shape[name] : def.catchall, field),
      );
    case "record":
      return mapFields(value, (field) => fit(def.valueType, field));
    case "array":
      return Array.isArray(value) ? value.map((item) => fit(def.element, item)) : value;
    case "tuple":
      return Array.isArray(value) ? value.map((item, index) => fit(def.items[index] ?? def.rest, item)) : value;
    case "lazy":
      return fit(partsOf(schema)[0], value);
    case "intersection":
      return fit(def.right, fit(def.left, value));
    case "union":
      return firstTaken([
        ...typeof value === "object" ? [] : formsOf(value),
        ...def.options.map((option) => fit(option, value)),
        value,
      ]);
    case "pipe": {
      const sides = def.in._zod.def.type === "transform" ? [def.out] : [def.in, def.out];
      return firstTaken([...sides.map((side) => fit(side, value)), ...formsOf(value)]);
    }
    default:
      return "innerType" in def ? fit(def.innerType, value) : firstTaken(formsOf(value));
  }
}

/** The value with its long integers as bigints, as text, and as doubles where those print the same. */
function formsOf(value: unknown): unknown[] {
  if (!new LongIntegers(value).hasBigint) return [value];
  const asDouble = (integer: bigint) => losesDigitsAsDouble(integer) ? integer : Number(integer);
  return [value, mapBigints(value, String), mapBigints(value, asDouble)];
}

function mapBigints(value: unknown, convert: (integer: bigint) => unknown): unknown {
  if (typeof value === "bigint") return convert(value);
  const mapField = (field: unknown) => mapBigints(field, convert);
  return Array.isArray(value) ? value.map(mapField) : mapFields(value, mapField);
}

function mapFields(value: unknown, convert: (field: unknown, name: string) => unknown): unknown {
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, convert(field, name)]));
}

function takes(schema: Schema, value: unknown, longs: LongIntegers): boolean {
  try {
    const { success, data } = z.safeParse(schema, value);
    return success && longs.roundedIn(data) === undefined;
  } catch {
    return false;
  }
}
