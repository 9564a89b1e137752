/** Confluent's framing of a record: a zero byte, the id of its schema in four more, and then the event. */
import { Rejection } from "./event.ts";

export const FRAME_BYTES = 5;

/** Turns framed records into JSON, which is what a source's schema reads. */
export interface Unframer {
  /** Undefined until `load` has been awaited for the record. */
  jsonOf(framed: Uint8Array): Uint8Array | Rejection | undefined;
  /** Fetches the record's schema. It waits out an outage. */
  load(framed: Uint8Array, signal: AbortSignal): Promise<void>;
}

export const WITHOUT_REGISTRY: Unframer = {
  jsonOf: () => new Rejection("not JSON, and framed as if for a schema registry: set SCHEMA_REGISTRY_URL"),
  load: () => Promise.resolve(),
};

/** No JSON text in UTF-8 begins with a zero. */
export function isFramed(value: Uint8Array): boolean {
  return value[0] === 0 && value.length >= FRAME_BYTES;
}

export function schemaIdOf(framed: Uint8Array): number {
  return new DataView(framed.buffer, framed.byteOffset).getInt32(1);
}

export function framed(schemaId: number, event: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(FRAME_BYTES + event.length);
  new DataView(bytes.buffer).setInt32(1, schemaId);
  bytes.set(event, FRAME_BYTES);
  return bytes;
}

/** A record's JSON, whether it is framed or not. */
export async function jsonOf(
  value: Uint8Array,
  unframer: Unframer,
  signal: AbortSignal,
): Promise<Uint8Array | Rejection> {
  let json: Uint8Array | Rejection | undefined = value;
  if (isFramed(value)) { while (!(json = unframer.jsonOf(value))) await unframer.load(value, signal); }
  return json;
}
