/**
 * Protobuf to the JSON that a sender would have written by hand: fields under their own names, enums by name, times in
 * ISO 8601, wrappers bare, 64-bit integers with all of their digits and bytes in base64.
 */
import protobuf from "protobufjs";
import { messageOf } from "../../../support/errors.ts";
import { rawJson } from "../../../support/exact_json.ts";
import { toBytes } from "../../../support/text.ts";
import { formatTime } from "../../../support/time.ts";
import type { Row } from "../../api/columns.ts";
import { MAX_EVENT_BYTES, OVERSIZED, Rejection } from "../event.ts";

const OPTIONS = { keepCase: true };
const WELL_KNOWN_FILES = ["any", "duration", "empty", "field_mask", "struct", "timestamp", "wrappers"];
const WRAPPER = /^\.google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String|Bytes)Value$/;
const MAX_NESTING = 32;
/** The types for dates and amounts that a registry knows without a reference, beside those of Protobuf itself. */
const COMMON_TYPES: Readonly<Record<string, string>> = {
  "confluent.type.Decimal": "bytes value = 1; uint32 precision = 2; int32 scale = 3;",
  "google.type.Date": "int32 year = 1; int32 month = 2; int32 day = 3;",
  "google.type.LatLng": "double latitude = 1; double longitude = 2;",
  "google.type.Money": "string currency_code = 1; int64 units = 2; int32 nanos = 3;",
  "google.type.TimeOfDay": "int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4;",
};

/** The last of `schemas` is the writer's, and the others are those that it imports. Throws if one is not valid. */
export function protobufReader(schemas: readonly string[]): (event: Uint8Array) => Uint8Array | Rejection {
  const root = new protobuf.Root();
  for (const schema of schemas) protobuf.parse(schema, root, OPTIONS);
  // A registry knows these without a reference.
  for (const file of WELL_KNOWN_FILES) {
    const types = protobuf.common.get(`google/protobuf/${file}.proto`)!.nested!.google as protobuf.INamespace;
    const known = Object.entries((types.nested!.protobuf as protobuf.INamespace).nested!);
    root.define("google.protobuf").addJSON(
      Object.fromEntries(known.filter(([name]) => !root.lookup(`.google.protobuf.${name}`))),
    );
  }
  for (const [fullName, fields] of Object.entries(COMMON_TYPES).filter(([name]) => !root.lookup(`.${name}`))) {
    const [, space, name] = /(.*)\.(.*)/.exec(fullName)!;
    protobuf.parse(`syntax = "proto3"; package ${space}; message ${name} { ${fields} }`, root, OPTIONS);
  }
  const own = protobuf.parse(schemas.at(-1)!, OPTIONS);
  const file = own.package ? own.root.lookup(own.package) as protobuf.Namespace : own.root;
  return (event) => {
    if (event.length > MAX_EVENT_BYTES) return new Rejection(OVERSIZED);
    try {
      const reader = protobuf.Reader.create(event);
      const type = root.lookupType(messageIn(file, reader).fullName);
      return toBytes(JSON.stringify(plainMessage(type, type.decode(reader) as unknown as Row, MAX_NESTING)));
    } catch (error) {
      return new Rejection(`not Protobuf of its schema: ${messageOf(error)}`);
    }
  };
}

/** A record begins with the place of its message in the file, and within each message around it. No place means the first. */
function messageIn(file: protobuf.NamespaceBase, reader: protobuf.Reader): protobuf.NamespaceBase {
  const depth = reader.sint32();
  let found = file;
  for (let level = 0; level < Math.max(1, depth); level++) {
    const index = depth === 0 ? 0 : reader.sint32();
    if (found instanceof protobuf.Type && found.fieldsArray.some(({ map }) => map)) {
      throw new Error(`serializers disagree on how to number the messages within ${found.name}, which has a map`);
    }
    found = found.nestedArray.filter((nested) => nested instanceof protobuf.Type)[index];
    if (!found) throw new Error(`the schema has no message number ${index}`);
  }
  return found;
}

function plainMessage(type: protobuf.Type, message: Row, levels: number): unknown {
  if (levels === 0) throw new Error(`it is nested over ${MAX_NESTING} levels`);
  if (type.fullName === ".google.protobuf.Timestamp") {
    return formatTime(1000 * Number(String(message.seconds)) + Math.floor(message.nanos as number / 1e6));
  }
  const plain = Object.fromEntries(type.fieldsArray.flatMap((field) => {
    const value = message[field.name];
    const plainOne = (one: unknown) => plainValue(field, one, levels);
    // Older registries show a map as a list of its entries.
    if (field.resolvedType?.options?.map_entry) {
      const entries = (value as unknown[]).map((entry) => plainOne(entry) as Row);
      return [[
        field.name,
        Object.fromEntries(
          entries.map(({ key, value }) => [typeof key === "object" ? JSON.stringify(key) : key, value]),
        ),
      ]];
    }
    if (field.repeated) return [[field.name, (value as unknown[]).map(plainOne)]];
    if (field.map) return [[field.name, plainMap(field, value as Row, plainOne)]];
    // A scalar with no presence of its own is not written when it is zero, empty or false.
    const isMissing = !Object.hasOwn(message, field.name) &&
      (field.hasPresence || field.resolvedType instanceof protobuf.Type);
    return isMissing && field.options?.default === undefined ? [] : [[field.name, plainOne(value)]];
  }));
  if (WRAPPER.test(type.fullName)) return plain.value;
  if (type.fullName === ".google.protobuf.Struct") return plain.fields;
  if (type.fullName === ".google.protobuf.ListValue") return plain.values;
  if (type.fullName === ".google.protobuf.Value") {
    return "nullValue" in plain || "null_value" in plain ? null : Object.values(plain)[0];
  }
  if (type.fullName === ".google.type.Date" && plain.year && plain.month && plain.day) {
    return Temporal.PlainDate.from(plain as Temporal.PlainDateLike, { overflow: "reject" }).toString();
  }
  if (type.fullName !== ".confluent.type.Decimal") return plain;
  const bytes = Uint8Array.from(message.value as Uint8Array);
  return rawJson(`${BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toHex()}`))}e${-(plain.scale as number)}`);
}

function plainMap(field: protobuf.Field, map: Row, plainOne: (value: unknown) => unknown): Row {
  const { keyType } = field as unknown as protobuf.MapField;
  const isHashed = (key: string) => keyType.endsWith("64") && !/^-?\d+$/.test(key);
  const keyOf = (key: string) =>
    isHashed(key) ? String(protobuf.util.longFromHash(key, /^(uint|fixed)/.test(keyType))) : key;
  return Object.fromEntries(Object.entries(map).map(([key, value]) => [keyOf(key), plainOne(value)]));
}

function plainValue({ type, resolvedType }: protobuf.Field, value: unknown, levels: number): unknown {
  if (resolvedType instanceof protobuf.Type) return plainMessage(resolvedType, value as Row, levels - 1);
  if (resolvedType) return resolvedType.valuesById[value as number] ?? value;
  if (type.endsWith("64")) return rawJson(String(value));
  if (type === "bytes") return Uint8Array.from(value as Uint8Array).toBase64();
  if (type !== "float" && type !== "double") return value;
  // JSON would make null of it, which would pass for a missing value.
  if (!Number.isFinite(value)) return String(value);
  const short = Number((value as number).toPrecision(7));
  return type === "float" && Math.fround(short) === value ? short : value;
}
