import { eventsIn, MAX_ENVELOPE_BYTES } from "../../process/decode/envelope.ts";
import { Rejection } from "../../process/decode/event.ts";
import { JsonSplitter } from "./json_splitter.ts";
import type { InputRecord } from "./record.ts";

const LIMIT = {
  maxBytes: MAX_ENVELOPE_BYTES,
  problem: `the envelope is over the limit of ${MAX_ENVELOPE_BYTES / 1024 / 1024} MiB`,
};

/** With `envelope`, a record that has a list at that path gives way to the events in the list. */
export function jsonSplitterFor(
  envelope: readonly string[] | undefined,
  onRecord: (record: InputRecord) => void,
): JsonSplitter {
  return envelope
    ? new JsonSplitter((record) => unwrapped(record, envelope).forEach(onRecord), LIMIT, true)
    : new JsonSplitter(onRecord);
}

export function unwrapped(record: InputRecord, envelope: readonly string[] | undefined): InputRecord[] {
  const events = envelope && !record.problem ? eventsIn(record.bytes, envelope) : undefined;
  if (events instanceof Rejection) return [{ ...record, problem: events.reason }];
  return events?.map((bytes, index) => ({ line: record.line, element: index + 1, bytes })) ?? [record];
}
