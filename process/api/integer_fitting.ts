/**
 * JSON has one kind of number, and a schema may want an integer as a bigint, as text or as a double. This gives each field
 * the form that its schema takes, and never one that has lost digits.
 */
import { z } from "zod";
import { losesDigitsAsDouble } from "../../support/integers.ts";
import { isObject } from "../../support/json.ts";

type Schema = z.core.$ZodType;

/** Longer text is left to the schema, as turning it into a bigint takes quadratic time. */
const DIGITS = /^[-+]?\d{1,1000}$/;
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

  /** Whether there is one that a double cannot hold. */
  get hasRoundable(): boolean {
    return this.#byRounded !== undefined;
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

/** Whether a part of the schema turns whatever it is given into a double. */
export function coercesNumbers(schema: Schema, seen: Set<Schema> = new Set()): boolean {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (seen.has(schema) || def.type === "number") return def.type === "number" && def.coerce === true;
  return partsOf(schema).some((part) => coercesNumbers(part, seen.add(schema)));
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

/**
 * A long integer that the schema takes as a double, if the value has one. A `catch` or a transform would hide that in the
 * result. The value is what `fitIntegers` gave.
 */
export function roundedBy(schema: Schema | null | undefined, value: unknown, exceptField?: string): bigint | undefined {
  if (!schema || !mayHoldLongInteger(value)) return undefined;
  const { def } = (schema as z.core.$ZodTypes)._zod;
  const firstIn = (partOf: (name: string) => Schema | null | undefined) =>
    Object.entries(typeof value === "object" ? value! : {}).values()
      .map(([name, field]) => name === exceptField ? undefined : roundedBy(partOf(name), field))
      .find((integer) => integer !== undefined);
  switch (def.type) {
    case "number": {
      // To z.int() a long integer is out of range, and its `catch` is meant for that.
      if (typeof value === "object" || (schema as z.ZodNumber).format?.includes("int")) return undefined;
      const integer = typeof value === "bigint" || def.coerce ? BigInt(value as bigint | string) : 0n;
      return losesDigitsAsDouble(integer) ? integer : undefined;
    }
    case "object":
      return firstIn((name) => Object.hasOwn(def.shape, name) ? def.shape[name] : def.catchall);
    case "record":
      return firstIn(() => def.valueType);
    case "array":
      return firstIn(() => def.element);
    case "tuple":
      return firstIn((index) => def.items[Number(index)] ?? def.rest);
    case "union": {
      const taken = def.options.find((option) => z.safeParse(option, value).success);
      return (taken ? [taken] : def.options).map((option) => roundedBy(option, value, exceptField)).find(Boolean);
    }
    case "intersection":
      return roundedBy(def.left, value, exceptField) ?? roundedBy(def.right, value, exceptField);
    case "pipe":
      return roundedBy(def.in, value, exceptField);
    default:
      return roundedBy(
        "innerType" in def ? def.innerType : def.type === "lazy" ? partsOf(schema)[0] : null,
        value,
        exceptField,
      );
  }
}

export function tooLong(integer: bigint): string {
  return `${integer} would lose digits as a number. Its schema must take it as z.int64(), z.bigint() or text`;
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
    return success && (roundedBy(schema, value) ?? longs.roundedIn(data)) === undefined;
  } catch {
    return false;
  }
}
