/** What makes an event acceptable. The collector, the processor, `batch` and `replay` all ask here. */
import type { z } from "zod";
import { messageOf, quote } from "../../support/errors.ts";
import { parseExactJson } from "../../support/exact_json.ts";
import { isObject } from "../../support/json.ts";
import { toBytes, toText } from "../../support/text.ts";
import { formatTime, parseTimeMs, TIME_FORM } from "../../support/time.ts";
import type { Row } from "../api/columns.ts";
import type { SourceNode } from "../api/graph.ts";
import { fitIntegers, LongIntegers, roundedBy, tooLong, wantsBigints } from "../api/integer_fitting.ts";
import { misfitIn } from "../api/value_checks.ts";
import { valueBelow } from "../columns/paths.ts";
import { EventScanner, type ScanOptions } from "./event_scanner.ts";

export const MAX_EVENT_BYTES = 256 * 1024;
export const OVERSIZED = `the event is over the limit of ${MAX_EVENT_BYTES / 1024} KiB`;
export const MAX_AHEAD_OF_RECEIPT_MS = 86_400_000;
const MAX_NESTING = 32;
const TOO_DEEP = `the event is nested over the limit of ${MAX_NESTING} levels`;
const MAX_REASON_CHARS = 500;

const readers = new WeakMap<SourceNode, EventReader>();

export class Rejection {
  readonly reason: string;
  readonly #isRejection = true;

  constructor(reason: string) {
    this.reason = reason.slice(0, MAX_REASON_CHARS);
  }

  /** For whatever a user's function has thrown. On a proxy, `instanceof` could throw in its turn. */
  static is(thrown: unknown): thrown is Rejection {
    return #isRejection in Object(thrown);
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
    this.#scanner = scannerFor(source, options);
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

/** Whatever else is wanted, it reads the field that the time is, or lies in. */
export function scannerFor(
  { schema, timeField, timeOrigin }: SourceNode,
  options: ScanOptions,
): EventScanner | undefined {
  const { wantedFields } = options;
  const withRoot = wantedFields && Array.isArray(timeOrigin) ? new Set([...wantedFields, timeOrigin[0]]) : wantedFields;
  return EventScanner.of(schema, { ...options, wantedFields: withRoot, timeField });
}

/** The ordinary way, through `JSON.parse` and zod, which alone can give the reason for a rejection. */
export function readSlowly(source: SourceNode, bytes: Uint8Array, receiptMs: number | undefined): Row | Rejection {
  const value = parseEvent(bytes);
  return value instanceof Rejection ? value : checkEvent(source, value, receiptMs);
}

export function parseEvent(bytes: Uint8Array): Row | Rejection {
  // A byte that is not UTF-8 takes three once it has been read, and results must still fit in a record.
  const sizeBytes = bytes.length > MAX_EVENT_BYTES / 3 ? toBytes(toText(bytes)).length : bytes.length;
  return sizeBytes > MAX_EVENT_BYTES ? new Rejection(OVERSIZED) : parseObject(bytes);
}

/** The second half of `readSlowly`: `value` is what `parseEvent` made of the bytes. */
export function checkEvent(source: SourceNode, value: Row, receiptMs: number | undefined): Row | Rejection {
  const checked = checkSchema(source, value);
  const row = checked instanceof Rejection ? checked : settleTime(source, checked, receiptMs);
  const misfit = row instanceof Rejection ? undefined : misfitIn(source.columns, row);
  return misfit ? new Rejection(misfit) : row;
}

/** What the schema makes of a value whose long integers are bigints. It rejects a value of which it would lose digits. */
export function checkSchema(
  { schema, timeField }: { readonly schema: z.ZodType; readonly timeField?: string },
  value: Row,
): Row | Rejection {
  try {
    const longs = new LongIntegers(value, timeField);
    const fitted = longs.hasBigint || wantsBigints(schema) ? fitIntegers(schema, value, longs) as Row : value;
    const { data, error } = schema.safeParse(fitted);
    if (!error) {
      const rounded = longs.hasRoundable ? roundedBy(schema, fitted, timeField) ?? longs.roundedIn(data) : undefined;
      return rounded === undefined ? data as Row : new Rejection(tooLong(rounded));
    }
    // The last digits of a time in nanoseconds are dropped anyway.
    if (timeField && typeof value[timeField] === "bigint") {
      return checkSchema({ schema }, { ...value, [timeField]: Number(value[timeField]) });
    }
    return new Rejection(error.issues.slice(0, 3).map((issue) => describe(issue, fitted)).join("; "));
  } catch (error) {
    return new Rejection(`the schema threw: ${messageOf(error)}`);
  }
}

/** A long integer is what `revive` makes of its digits, by default a bigint. */
export function parseObject(bytes: Uint8Array, revive?: (digits: string) => unknown): Row | Rejection {
  let value: unknown;
  try {
    value = parseExactJson(toText(bytes), revive);
  } catch (error) {
    return new Rejection(error instanceof RangeError ? TOO_DEEP : `not JSON: ${messageOf(error)}`);
  }
  if (!isObject(value)) return new Rejection(`expected a JSON object, got ${quote(value)}`);
  return isNestedDeeper(value, MAX_NESTING) ? new Rejection(TOO_DEEP) : value;
}

function isNestedDeeper(value: object, levels: number): boolean {
  if (levels === 0) return true;
  for (const name in value) {
    const inner: unknown = value[name as never];
    if (typeof inner === "object" && inner !== null && isNestedDeeper(inner, levels - 1)) return true;
  }
  return false;
}

function describe({ path, message, code }: z.core.$ZodIssue, event: Row): string {
  if (path.length === 0) return message;
  const given = path.reduce((value: unknown, name) => (value as Row | undefined)?.[name as string], event);
  if (path.length === 1 && given === undefined) return `${String(path[0])} is required`;
  const isTooLong = typeof given === "bigint" && code === "invalid_type" && /expected (number|int)\b/.test(message);
  return `${path.map(String).join(".")}: ${isTooLong ? tooLong(given) : message.replace(/^Invalid input: /, "")}`;
}

function settleTime(
  { timeField, isTimeParsed, timeOrigin }: SourceNode,
  row: Row,
  receiptMs: number | undefined,
): Row | Rejection {
  const given = !timeOrigin ? row[timeField] : timeOrigin === "receipt" ? null : valueBelow(row, timeOrigin, 0);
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
  if (!isTimeParsed || timeOrigin) row[timeField] = timeMs;
  return row;
}
