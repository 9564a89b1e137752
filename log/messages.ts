/** The envelope of every record in an internal topic: `{"format": 1, ...head, "entries": [...]}`. */
import { UserError } from "../support/errors.ts";
import { toBytes, toText } from "../support/text.ts";
import type { NewRecord } from "./log.ts";
import type { RecordCursor } from "./records/cursor.ts";

const FORMAT = 1;
/**
 * A character takes three bytes at most, so a message stays well within a broker's 1 MiB. A longer string would also be
 * one of V8's large objects, each of which takes new memory.
 */
const TARGET_MESSAGE_CHARS = 100_000;

export type Message<Head, Entry> = Head & { readonly entries: readonly Entry[] };

/** Spreads entries over as many records as they need, at least one. Only the last record has `tail`'s fields. */
export function encodeMessages(head: object, entries: Iterable<unknown>, tail: object = {}): NewRecord[] {
  return encodeJsonMessages(head, Iterator.from(entries).map((entry) => JSON.stringify(entry)), tail);
}

/** The same, for entries that are JSON text already. */
export function encodeJsonMessages(head: object, entriesJson: Iterable<string>, tail: object = {}): NewRecord[] {
  const records: NewRecord[] = [];
  let pending: string[] = [];
  let pendingChars = 0;
  const emit = (fields: object) => {
    const opening = JSON.stringify({ format: FORMAT, ...fields }).slice(0, -1);
    records.push({ value: toBytes(`${opening},"entries":[${pending.join(",")}]}`) });
    pending = [];
    pendingChars = 0;
  };
  for (const json of entriesJson) {
    if (pending.length > 0 && pendingChars + json.length > TARGET_MESSAGE_CHARS) emit(head);
    pending.push(json);
    pendingChars += json.length;
  }
  emit({ ...head, ...tail });
  return records;
}

export function decodeMessage<M extends Message<object, unknown>>(topic: string, record: RecordCursor): M {
  let message: M & { format?: unknown } | undefined;
  try {
    message = JSON.parse(toText(record.value() ?? new Uint8Array()));
  } catch {
    // Reported below, like any other stranger's record.
  }
  if (message?.format === FORMAT) return message;
  const cause = typeof message?.format === "number"
    ? `it has format ${message.format}, and this release reads format ${FORMAT}. Upgrade Tidemark`
    : "Tidemark did not write it, and nothing else may write to this topic";
  throw new UserError(`Cannot read offset ${record.offset} of ${topic}: ${cause}.`);
}
