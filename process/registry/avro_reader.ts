/**
 * Avro to the JSON that a sender would have written by hand: unions bare, times in ISO 8601, decimals as numbers and
 * bytes in base64. avsc's version is pinned, because this reads through its `Tap`.
 */
import { Buffer } from "node:buffer";
import avro from "avsc";
import avroUtils from "avsc/lib/utils.js";
import { messageOf } from "../../support/errors.ts";
import { rawJson } from "../../support/json.ts";
import { toBytes } from "../../support/text.ts";
import { formatTime } from "../../support/time.ts";
import { MAX_EVENT_BYTES, OVERSIZED, Rejection } from "../contract/event.ts";

interface Schema {
  readonly type?: unknown;
  readonly logicalType?: string;
  readonly scale?: number;
  readonly fields?: { default?: unknown }[];
}

const UNITS_A_MILLISECOND: Record<string, bigint> = { millis: 1n, micros: 1000n, nanos: 1_000_000n };
const LOGICAL_TYPES = {
  date: logicalType((days: number) => formatTime(days * 86_400_000).slice(0, 10)),
  decimal: logicalType(decimalOf),
};

/** The last of `schemas` is the writer's, and the others are those that it refers to. Throws if one is not valid. */
export function avroReader(schemas: readonly string[]): (event: Uint8Array) => Uint8Array | Rejection {
  const options = { registry: {}, logicalTypes: LOGICAL_TYPES, typeHook };
  const type = schemas.map((schema) => avro.Type.forSchema(JSON.parse(schema), options)).at(-1)!;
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
  const fromBuffer = (bytes: Buffer) =>
    units ? formatTime(Number(bytes.readBigInt64LE() / units)) : bytes.readBigInt64LE();
  const unused = () => false;
  const forWriting = { toBuffer: unused, fromJSON: unused, toJSON: unused, isValid: unused, compare: unused };
  return avro.types.LongType.__with({ fromBuffer, ...forWriting });
}

function logicalType(convert: (value: never, schema: Schema) => unknown) {
  return class extends avro.types.LogicalType {
    readonly #schema: Schema;

    constructor(schema: avro.Schema, options: unknown) {
      super(schema, options);
      this.#schema = schema as Schema;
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
