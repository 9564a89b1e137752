import { MAX_EVENT_BYTES, OVERSIZED } from "../../process/decode/event.ts";
import { concatBytes } from "../../support/text.ts";

export const LINE_FEED = 0x0a;
export const CARRIAGE_RETURN = 0x0d;

/** One event of a file or a request. */
export interface InputRecord {
  /** Where it begins, from 1. */
  readonly line: number;
  /** Its place in a JSON array, from 1. */
  readonly element?: number;
  /** JSON text, not yet checked. Where there is a `problem`, what was read of it, if anything. */
  readonly bytes: Uint8Array;
  readonly problem?: string;
}

/** Takes UTF-8 in chunks that may end anywhere, and hands on each record as it is completed. */
export interface RecordSplitter {
  push(chunk: Uint8Array): void;
  end(): void;
  /** What a later part of the same file needs in front of it, to be read by itself. */
  readonly preamble?: string;
}

export function isSpace(byte: number): boolean {
  return byte === 0x20 || byte === LINE_FEED || byte === CARRIAGE_RETURN || byte === 0x09;
}

/** In valid JSON a line break is only ever white space. */
export function withoutLineBreaks(json: Uint8Array): Uint8Array {
  return json.includes(LINE_FEED) ? json.filter((byte) => byte !== LINE_FEED && byte !== CARRIAGE_RETURN) : json;
}

export interface SizeLimit {
  readonly maxBytes: number;
  readonly problem: string;
}

/** The beginning of a record that goes on in a later chunk. It stops growing once that record is too large anyway. */
export class Carry {
  #parts: Uint8Array[] = [];
  #sizeBytes = 0;

  constructor(
    private readonly limit: SizeLimit = { maxBytes: MAX_EVENT_BYTES, problem: OVERSIZED },
    private readonly isPadding: (byte: number) => boolean = isSpace,
  ) {}

  add(part: Uint8Array): void {
    if (this.#sizeBytes > this.limit.maxBytes) return;
    this.#parts.push(part);
    this.#sizeBytes += part.length;
  }

  finish(last: Uint8Array): Pick<InputRecord, "bytes" | "problem"> {
    const whole = this.#parts.length === 0 ? last : concatBytes([...this.#parts, last]);
    const isCut = this.#sizeBytes > this.limit.maxBytes;
    this.#parts = [];
    this.#sizeBytes = 0;
    let end = whole.length;
    while (end > 0 && this.isPadding(whole[end - 1])) end--;
    const bytes = whole.subarray(0, end);
    return isCut || end > this.limit.maxBytes ? { bytes, problem: this.limit.problem } : { bytes };
  }
}
