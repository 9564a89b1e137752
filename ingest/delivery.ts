/** Sorts a request's events into those to store and those to turn away. */
import type { NewRecord } from "../log/mod.ts";
import type { Row } from "../process/api/columns.ts";
import type { SourceNode } from "../process/api/graph.ts";
import { checkEvent, EventReader, parseEvent, parseObject, readEvent, Rejection } from "../process/decode/event.ts";
import { inputShapeOf } from "../process/decode/input_fields.ts";
import { deadLetter } from "../process/formats/dead_letter.ts";
import { stampHeader } from "../process/formats/request_stamp.ts";
import { rawJson } from "../support/exact_json.ts";
import { toBytes } from "../support/text.ts";
import type { Visitor } from "./access.ts";
import { asHit, HIT_FIELDS } from "./formats/hit_fields.ts";
import { type InputRecord, withoutLineBreaks } from "./formats/record.ts";

export const MAX_ERRORS_NAMED = 1000;

const readers = new WeakMap<SourceNode, EventReader>();

export interface EventError {
  readonly line: number;
  readonly message: string;
}

/** One request's worth of records. */
export interface Delivery {
  readonly events: readonly NewRecord[];
  readonly deadLetters: readonly NewRecord[];
  /** Requests with the same id must go to the same partition. */
  readonly requestId: string | undefined;
}

/** Where the collector puts the events of one source. */
export interface Destination {
  readonly source: SourceNode;
  /** Resolves once everything is durable. One that checks the events again names those it refused, counting from 1. */
  deliver(
    delivery: Delivery,
    idempotencyKey?: string,
  ): Promise<{ rejected: number; errors: readonly EventError[] } | void>;
}

export interface Sender {
  readonly requestId: string | undefined;
  readonly visitor: Visitor | undefined;
  readonly receiptMs: number;
}

export function sortOut(
  source: SourceNode,
  records: readonly InputRecord[],
  sender: Sender,
): Delivery & { readonly errors: EventError[]; readonly eventLines: readonly number[] } {
  const { requestId, receiptMs } = sender;
  const events: NewRecord[] = [];
  const deadLetters: NewRecord[] = [];
  const errors: EventError[] = [];
  const eventLines: number[] = [];
  records.forEach((record, index) => {
    const line = record.element ?? record.line;
    const { bytes, rejection } = record.problem
      ? { ...record, rejection: new Rejection(record.problem) }
      : check(source, record.bytes, sender);
    if (rejection) {
      deadLetters.push(deadLetter(rejection.reason, { stage: "ingest", line, request: requestId }, bytes, receiptMs));
      if (errors.length < MAX_ERRORS_NAMED) errors.push({ line, message: rejection.reason });
    } else {
      events.push({ value: withoutLineBreaks(bytes), header: requestId ? stampHeader(requestId, index) : undefined });
      eventLines.push(line);
    }
  });
  return { events, deadLetters, requestId, errors, eventLines };
}

/** An event is stored as it was sent, so that a later schema can read more of it, unless it is a page's or another log's. */
function check(
  source: SourceNode,
  sent: Uint8Array,
  { visitor, receiptMs }: Sender,
): { bytes: Uint8Array; rejection?: Rejection } {
  const easy = visitor ? undefined : readerFor(source).readIfEasy(sent, 0, sent.length, receiptMs);
  if (easy) return verdict(sent, easy);
  const value = parseEvent(sent);
  if (value instanceof Rejection) return { bytes: sent, rejection: value };
  const hit = source.readsAccessLogs ? asHit(value) : value;
  if (typeof hit === "string") return { bytes: sent, rejection: new Rejection(hit) };
  if (hit === value && !visitor) return verdict(sent, checkEvent(source, value, receiptMs));

  const exact = parseObject(sent, rawJson) as Row;
  const event = source.readsAccessLogs ? asHit(exact) as Row : exact;
  const bytes = toBytes(JSON.stringify(visitor ? withVisitor(source, event, visitor) : event));
  return verdict(bytes, readEvent(source, bytes, receiptMs));
}

/** It only checks, and leaves alone what `asHit` might change. */
function readerFor(source: SourceNode): EventReader {
  let reader = readers.get(source);
  if (!reader) {
    const restriction = source.readsAccessLogs ? { requiredField: "url", allowedFields: HIT_FIELDS } : undefined;
    readers.set(source, reader = new EventReader(source, { wantedFields: new Set(), restriction }));
  }
  return reader;
}

function verdict(bytes: Uint8Array, event: Row | Rejection): { bytes: Uint8Array; rejection?: Rejection } {
  return event instanceof Rejection ? { bytes, rejection: event } : { bytes };
}

/** Only in fields that the schema has, so that no address is stored unasked. */
function withVisitor({ schema }: SourceNode, event: Row, visitor: Visitor): Row {
  const { shape } = inputShapeOf(schema)!;
  const known = Object.entries({ ...visitor, host: event.host ?? visitor.host }).filter(([name]) => name in shape);
  return { ...event, ...Object.fromEntries(known) };
}
