/**
 * The envelope of every record in an internal topic: `{"format": 1, ...head, "entries": [...]}`. In format 2 the
 * entries may hold bigints, or the one entry is a block, which lies in a header. The value stays JSON, so that an older
 * release can name the format. Format 3 has the form of format 2, and marks the records that only a release with state on
 * disk and rescaling can follow.
 */
import { UserError } from "../support/errors.ts";
import { mayHoldBigint, parseTypedJson, toTypedJson } from "../support/exact_json.ts";
import { toBytes, toText } from "../support/text.ts";
import { Block } from "./block.ts";
import type { NewRecord } from "./log.ts";
import type { RecordCursor } from "./records/cursor.ts";

const PLAIN_FORMAT = 1;
const TYPED_FORMAT = 2;
export const SPILLING_FORMAT = 3;
const BLOCK_HEADER = toBytes("block");
/**
 * A character takes three bytes at most, so a message stays well within a broker's 1 MiB. A longer string would also be
 * one of V8's large objects, each of which takes new memory.
 */
const TARGET_MESSAGE_CHARS = 100_000;

export type Message<Head, Entry> = Head & { readonly entries: readonly Entry[] };

/** An entry that is ready for a record: JSON text, or a block. */
export type EncodedEntry = string | Block;

/** Spreads entries over as many records as they need, at least one. Only the last record has `tail`'s fields. */
export function encodeMessages(head: object, entries: Iterable<unknown>, tail: object = {}): NewRecord[] {
  return envelop(head, Iterator.from(entries).map(toTypedJson), tail);
}

/** As `encodeMessages`, for entries that are encoded already. */
export function envelop(head: object, entries: Iterable<EncodedEntry>, tail: object = {}): NewRecord[] {
  const records: NewRecord[] = [];
  let pending: string[] | Block = [];
  let pendingChars = 0;
  const emit = (fields: object) => {
    records.push(pending instanceof Block ? blockRecord(fields, pending) : jsonRecord(fields, pending));
    pending = [];
    pendingChars = 0;
  };
  for (const entry of entries) {
    const chars = entry instanceof Block ? Infinity : entry.length;
    if (pendingChars > 0 && pendingChars + chars > TARGET_MESSAGE_CHARS) emit(head);
    if (entry instanceof Block) pending = entry;
    else (pending as string[]).push(entry);
    pendingChars += chars;
  }
  emit({ ...head, ...tail });
  return records;
}

function jsonRecord(fields: object, entriesJson: readonly string[]): NewRecord {
  const entries = entriesJson.join(",");
  const opening = JSON.stringify({ format: mayHoldBigint(entries) ? TYPED_FORMAT : PLAIN_FORMAT, ...fields }).slice(
    0,
    -1,
  );
  return { value: toBytes(`${opening},"entries":[${entries}]}`) };
}

function blockRecord(fields: object, { packed }: Block): NewRecord {
  const value = toBytes(JSON.stringify({ format: TYPED_FORMAT, ...fields }));
  return { value, header: { name: BLOCK_HEADER, value: packed } };
}

export function decodeMessage<M extends Message<object, unknown>>(topic: string, record: RecordCursor): M {
  let message: M & { format?: unknown } | undefined;
  try {
    const json = toText(record.value() ?? new Uint8Array());
    message = json.startsWith(`{"format":${PLAIN_FORMAT}`) ? JSON.parse(json) : parseTypedJson(json);
  } catch {
    // Reported below, like any other stranger's record.
  }
  const isTyped = message?.format === TYPED_FORMAT || message?.format === SPILLING_FORMAT;
  if (message?.format === PLAIN_FORMAT || (isTyped && message?.entries)) return message;
  const packed = isTyped && record.header(BLOCK_HEADER);
  // A copy, since a fetch's memory is used again.
  if (message && packed) return { ...message, entries: [new Block(packed.slice())] };
  const cause = typeof message?.format === "number" && message.format > SPILLING_FORMAT
    ? `it has format ${message.format}, and this release reads formats up to ${SPILLING_FORMAT}. Upgrade Tidemark`
    : "Tidemark did not write it, and nothing else may write to this topic";
  throw new UserError(`Cannot read offset ${record.offset} of ${topic}: ${cause}.`);
}

export function holdsBlock(record: RecordCursor): boolean {
  return record.header(BLOCK_HEADER) !== undefined;
}

/** Measures a record as it is once unpacked. */
export function unpackedBytesOf(value: Uint8Array | undefined, [first]: readonly unknown[]): number {
  return (value?.length ?? 0) + (first instanceof Block ? first.sizeBytes : 0);
}
