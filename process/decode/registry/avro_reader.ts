/**
 * Avro to the JSON that a sender would have written by hand: unions bare, times in ISO 8601, decimals as numbers and
 * bytes in base64. avsc's version is pinned, because this reads through its `Tap`.
 */
import { Buffer } from "node:buffer";
import avro from "avsc";
import avroUtils from "avsc/lib/utils.js";
import { messageOf } from "../../../support/errors.ts";
import { rawJson } from "../../../support/exact_json.ts";
import { toBytes } from "../../../support/text.ts";
import { formatTime, isTimeMs } from "../../../support/time.ts";
import { MAX_EVENT_BYTES, OVERSIZED, Rejection } from "../event.ts";

interface Schema {
  readonly type?: unknown;
  readonly logicalType?: string;
  readonly scale?: number;
  readonly fields?: { default?: unknown }[];
}

const UNITS_A_MILLISECOND: Record<string, bigint> = { millis: 1n, micros: 1000n, nanos: 1_000_000n };
const LOGICAL_TYPES = {
  date: logicalType(["int"], (days: number) => formatTime(days * 86_400_000).slice(0, 10)),
  decimal: logicalType(["bytes", "fixed"], decimalOf),
};

/** The last of `schemas` is the writer's, and the others are those that it refers to. Throws if one is not valid. */
export function avroReader(schemas: readonly string[]): (event: Uint8Array) => Uint8Array | Rejection {
  const options = { registry: {}, logicalTypes: LOGICAL_TYPES, typeHook };
  const type = schemas.map((schema) => avro.Type.forSchema(JSON.parse(schema), options)).at(-1)!;
  if (hasEndlessArray(type, new Set())) throw new Error("it has an array whose items take no bytes");
  return (event) => {
    if (event.length > MAX_EVENT_BYTES) return new Rejection(OVERSIZED);
    try {
      return toBytes(JSON.stringify(plain(read(type, Buffer.from(event.buffer, event.byteOffset, event.length)))));
    } catch (error) {
      return new Rejection(`not Avro of its schema: ${messageOf(error)}`);
    }
  };
}

/** avsc looks for the end only afterwards, and would first read the billion items that a damaged count asks for. */
function read(type: avro.Type, bytes: Buffer): unknown {
  let position = 0;
  const tap = Object.create(avroUtils.Tap.prototype, {
    buf: { value: bytes },
    pos: {
      get: () => position,
      set(to: number) {
        if (!(to >= 0 && to <= bytes.length)) throw new Error("it is cut short");
        position = to;
      },
    },
  });
  const value = (type as unknown as { _read(tap: unknown): unknown })._read(tap);
  if (position < bytes.length) throw new Error("it goes on past its end");
  return value;
}

/** Nothing would stop the reading of such items. */
function hasEndlessArray(type: avro.Type, seen: Set<avro.Type>): boolean {
  const { fields = [], types = [], itemsType, valuesType } = type as Partial<
    Record<"itemsType" | "valuesType", avro.Type> & { fields: { type: avro.Type }[]; types: avro.Type[] }
  >;
  if (seen.has(type)) return false;
  seen.add(type);
  if (itemsType && takesNoBytes(itemsType)) return true;
  return [...fields.map(({ type }) => type), ...types, itemsType, valuesType].some((inner) =>
    inner && hasEndlessArray(inner, seen)
  );
}

function takesNoBytes(type: avro.Type): boolean {
  try {
    read(type, Buffer.alloc(0));
    return true;
  } catch {
    return false;
  }
}

function plain(value: unknown): unknown {
  if (typeof value === "bigint") return rawJson(String(value));
  if (typeof value !== "object" || value === null || !Object.getPrototypeOf(value)) return value;
  if (value instanceof Uint8Array) return value.toBase64();
  if (Array.isArray(value)) return value.map(plain);
  if ("unwrap" in value && typeof value.unwrap === "function") return plain(value.unwrap());
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, plain(field)]));
}

/** Reads longs whole, as a double cannot hold an id or a time in nanoseconds. */
function typeHook(given: unknown): avro.Type | undefined {
  const { type = given, logicalType = "", fields } = given as Schema;
  // A default matters only to a reader with another schema, and registries hold some that the standard forbids.
  for (const field of fields ?? []) delete field.default;
  if (type !== "long") return undefined;
  const units = UNITS_A_MILLISECOND[/timestamp-(millis|micros|nanos)$/.exec(logicalType)?.[1] ?? ""];
  const fromBuffer = (bytes: Buffer) => {
    const timeMs = units ? Number(bytes.readBigInt64LE() / units) : undefined;
    return isTimeMs(timeMs) ? formatTime(timeMs) : bytes.readBigInt64LE();
  };
  const unused = () => false;
  const forWriting = { toBuffer: unused, fromJSON: unused, toJSON: unused, isValid: unused, compare: unused };
  return avro.types.LongType.__with({ fromBuffer, ...forWriting });
}

/** On any other type than those, the standard has it ignored, which avsc does if the constructor throws. */
function logicalType(types: readonly unknown[], convert: (value: never, schema: Schema) => unknown) {
  return class extends avro.types.LogicalType {
    readonly #schema: Schema;

    constructor(schema: avro.Schema, options: unknown) {
      super(schema, options);
      this.#schema = schema as Schema;
      if (!types.includes(this.#schema.type)) throw new TypeError();
    }

    override _fromValue(value: unknown): unknown {
      return convert(value as never, this.#schema);
    }
  };
}

/** Its bytes are big-endian two's complement. */
function decimalOf(bytes: Buffer, { scale = 0 }: Schema): unknown {
  const units = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString("hex")}`));
  const digits = String(units < 0 ? -units : units).padStart(scale + 1, "0");
  return rawJson(`${units < 0 ? "-" : ""}${scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits}`);
}
