/**
 * The binary form of some columns, which is stored. It begins with the length of a JSON list, in four bytes, and that
 * list: a head, and each array's type and length, or its values if it is not typed. The typed arrays follow in order,
 * little-endian, each at a multiple of eight bytes.
 */
import { withRoom } from "../../support/arrays.ts";
import { parseTypedJson, toTypedJson } from "../../support/exact_json.ts";
import { toBytes, toText } from "../../support/text.ts";

const TYPES = { u8: Uint8Array, i32: Int32Array, f64: Float64Array };
const LENGTH_BYTES = 4;
const MAX_SCRATCH_BYTES = 2 * 1024 * 1024;

/** It is used again, since V8 collects all garbage whenever some tens of MB of buffers have been made. */
let scratch: Uint8Array = new Uint8Array();

type TypedArray = Uint8Array | Int32Array | Float64Array;
export type EncodableArray = TypedArray | readonly unknown[];
type Description = readonly [keyof typeof TYPES, length: number] | readonly ["json", readonly unknown[]];

/** The result is valid until the next call. */
export function encodeArrays(head: unknown, arrays: readonly EncodableArray[]): Uint8Array {
  const json = toBytes(toTypedJson([head, ...arrays.map(describe)]));
  const typed = arrays.filter((array): array is TypedArray => !Array.isArray(array));
  let at = aligned(LENGTH_BYTES + json.length);
  const sizeBytes = typed.reduce((end, array) => aligned(end + array.byteLength), at);
  if (sizeBytes <= MAX_SCRATCH_BYTES) scratch = withRoom(scratch, sizeBytes);
  const bytes = sizeBytes <= MAX_SCRATCH_BYTES ? scratch.subarray(0, sizeBytes).fill(0) : new Uint8Array(sizeBytes);
  new DataView(bytes.buffer).setUint32(0, json.length, true);
  bytes.set(json, LENGTH_BYTES);
  for (const array of typed) {
    bytes.set(new Uint8Array(array.buffer, array.byteOffset, array.byteLength), at);
    at = aligned(at + array.byteLength);
  }
  return bytes;
}

/** The typed arrays share the memory of `encoded`. */
export function decodeArrays<Head>(encoded: Uint8Array): { head: Head; arrays: EncodableArray[] } {
  const bytes = encoded.byteOffset % 8 === 0 ? encoded : encoded.slice();
  const jsonEnd = LENGTH_BYTES + new DataView(bytes.buffer, bytes.byteOffset).getUint32(0, true);
  const [head, ...descriptions] = parseTypedJson<[Head, ...Description[]]>(
    toText(bytes.subarray(LENGTH_BYTES, jsonEnd)),
  );
  let at = aligned(jsonEnd);
  const arrays = descriptions.map(([type, detail]) => {
    if (type === "json") return detail;
    const array = new TYPES[type](bytes.buffer as ArrayBuffer, bytes.byteOffset + at, detail);
    at = aligned(at + array.byteLength);
    return array;
  });
  return { head, arrays };
}

function describe(array: EncodableArray): Description {
  if (Array.isArray(array)) return ["json", array];
  return [array instanceof Float64Array ? "f64" : array instanceof Int32Array ? "i32" : "u8", array.length];
}

function aligned(at: number): number {
  return Math.ceil(at / 8) * 8;
}
