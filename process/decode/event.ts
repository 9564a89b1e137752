/** What makes an event acceptable. The collector, the processor, `batch` and `replay` all ask here. */
import type { z } from "zod";
import { messageOf, quote } from "../../support/errors.ts";
import { isObject, longIntegerReviver } from "../../support/json.ts";
import { toBytes, toText } from "../../support/text.ts";
import { formatTime, parseTimeMs, TIME_FORM } from "../../support/time.ts";
import type { Row } from "../api/columns.ts";
import type { SourceNode } from "../api/graph.ts";
import { EventScanner, type ScanOptions } from "./event_scanner.ts";

export const MAX_EVENT_BYTES = 256 * 1024;
export const OVERSIZED = `the event is over the limit of ${MAX_EVENT_BYTES / 1024} KiB`;
export const MAX_AHEAD_OF_RECEIPT_MS = 86_400_000;
const MAX_NESTING = 32;
const MAX_REASON_CHARS = 500;
const LONG_INTEGERS_AS_TEXT = longIntegerReviver((digits) => digits);

const readers = new WeakMap<SourceNode, EventReader>();

export class Rejection {
  readonly reason: string;

  constructor(reason: string) {
    this.reason = reason.slice(0, MAX_REASON_CHARS);
  }
}

/** Gives the row that the schema makes of the bytes, with its time field set, in epoch milliseconds. */
export function readEvent(source: SourceNode, bytes: Uint8Array, receiptMs: number | undefined): Row | Rejection {
  let reader = readers.get(source);
  if (!reader) readers.set(source, reader = new EventReader(source));
  return reader.read(bytes, 0, bytes.length, receiptMs);
}

/** `readEvent`, for one that has many to read. */
export class EventReader {
  readonly #scanner: EventScanner | undefined;

  /** The time is always among the wanted fields. A row may have more than those. */
  constructor(private readonly source: SourceNode, options: ScanOptions = {}) {
    this.#scanner = EventScanner.of(source.schema, { ...options, timeField: source.timeField });
  }

  read(bytes: Uint8Array, from: number, to: number, receiptMs: number | undefined): Row | Rejection {
    return this.readIfEasy(bytes, from, to, receiptMs) ?? readSlowly(this.source, bytes.subarray(from, to), receiptMs);
  }

  /** Undefined where the fast path is unsure. */
  readIfEasy(bytes: Uint8Array, from: number, to: number, receiptMs: number | undefined): Row | Rejection | undefined {
    const row = this.#scanner?.read(bytes, from, to);
    return row && settleTime(this.source, row, receiptMs);
  }
}

/** The ordinary way, through `JSON.parse` and zod, which alone can give the reason for a rejection. */
export function readSlowly(source: SourceNode, bytes: Uint8Array, receiptMs: number | undefined): Row | Rejection {
  const value = parseEvent(bytes);
  return value instanceof Rejection ? value : checkEvent(source, value, bytes, receiptMs);
}

export function parseEvent(bytes: Uint8Array): Row | Rejection {
  // A byte that is not UTF-8 takes three once it has been read, and results must still fit in a record.
  const sizeBytes = bytes.length > MAX_EVENT_BYTES / 3 ? toBytes(toText(bytes)).length : bytes.length;
  return sizeBytes > MAX_EVENT_BYTES ? new Rejection(OVERSIZED) : parseObject(bytes);
}

/** The second half of `readSlowly`: `value` is what `parseEvent` made of the bytes. */
export function checkEvent(
  source: SourceNode,
  value: Row,
  bytes: Uint8Array,
  receiptMs: number | undefined,
): Row | Rejection {
  const row = checkSchema(source, value, bytes);
  return row instanceof Rejection ? row : settleTime(source, row, receiptMs);
}

/** A 64-bit id loses digits as a double. A schema that refuses it so gets to see those digits as text. */
export function checkSchema(reader: { readonly schema: z.ZodType }, value: Row, bytes: Uint8Array): Row | Rejection {
  const row = validate(reader, value);
  if (!(row instanceof Rejection)) return row;
  const exact = validate(reader, parseObject(bytes, LONG_INTEGERS_AS_TEXT) as Row);
  return exact instanceof Rejection ? row : exact;
}

/** `reviver` is used only where there may be a whole number of 16 digits or more, as it makes parsing slow. */
export function parseObject(bytes: Uint8Array, reviver?: (name: string, value: unknown) => unknown): Row | Rejection {
  const json = toText(bytes);
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch (error) {
    return new Rejection(`not JSON: ${messageOf(error)}`);
  }
  if (!isObject(value)) return new Rejection(`expected a JSON object, got ${quote(value)}`);
  if (isNestedDeeper(value, MAX_NESTING)) {
    return new Rejection(`the event is nested over the limit of ${MAX_NESTING} levels`);
  }
  return reviver && /\d{16}/.test(json) ? JSON.parse(json, reviver) : value;
}

function isNestedDeeper(value: object, levels: number): boolean {
  if (levels === 0) return true;
  for (const name in value) {
    const inner: unknown = value[name as never];
    if (typeof inner === "object" && inner !== null && isNestedDeeper(inner, levels - 1)) return true;
  }
  return false;
}

export function validate({ schema }: { readonly schema: z.ZodType }, value: Row): Row | Rejection {
  try {
    const parsed = schema.safeParse(value);
    if (parsed.success) return parsed.data as Row;
    return new Rejection(parsed.error.issues.slice(0, 3).map((issue) => describe(issue, value)).join("; "));
  } catch (error) {
    return new Rejection(`the schema threw: ${messageOf(error)}`);
  }
}

function describe({ path, message }: z.core.$ZodIssue, event: Row): string {
  if (path.length === 0) return message;
  if (path.length === 1 && event[String(path[0])] === undefined) return `${String(path[0])} is required`;
  return `${path.map(String).join(".")}: ${message.replace(/^Invalid input: /, "")}`;
}

function settleTime(
  { timeField, isTimeParsed }: SourceNode,
  row: Row,
  receiptMs: number | undefined,
): Row | Rejection {
  const given = row[timeField];
  if (given === undefined || given === null) {
    if (receiptMs === undefined) return new Rejection(`${timeField} is required, as the record has no timestamp`);
    row[timeField] = receiptMs;
    return row;
  }
  const timeMs = isTimeParsed ? given as number : parseTimeMs(given);
  if (timeMs === undefined) return new Rejection(`${timeField}: expected ${TIME_FORM}, got ${quote(given)}`);
  if (receiptMs !== undefined && timeMs > receiptMs + MAX_AHEAD_OF_RECEIPT_MS) {
    return new Rejection(`${timeField}: ${formatTime(timeMs)} is more than a day ahead of its receipt`);
  }
  if (!isTimeParsed) row[timeField] = timeMs;
  return row;
}
