import { toBytes } from "../../support/text.ts";
import { utf8OrLegacyText } from "./encoding.ts";
import { Carry, type InputRecord, LINE_FEED, type RecordSplitter } from "./record.ts";

/** An event's fields, or what is wrong with the line. */
export type Parsed = object | string;

/** Reads a format of lines. It may hold a line back, as one record can span several. */
export interface LineReader {
  read(text: string, line: number, emit: (line: number, parsed: Parsed) => void): void;
  end?(emit: (line: number, parsed: Parsed) => void): void;
  /** What a later part of the same file needs in front of it, to be read by itself. */
  readonly preamble?: string;
}

/** For a format in which each line stands alone. */
export function eachLine(parse: (text: string) => Parsed): LineReader {
  return { read: (text, line, emit) => text.trim() === "" ? undefined : emit(line, parse(text)) };
}

export class LineSplitter implements RecordSplitter {
  readonly #carry = new Carry(undefined, (byte) => byte === 0x0d);
  #line = 0;

  constructor(private readonly reader: LineReader, private readonly onRecord: (record: InputRecord) => void) {}

  get preamble(): string | undefined {
    return this.reader.preamble;
  }

  push(chunk: Uint8Array): void {
    let start = 0;
    for (let end; (end = chunk.indexOf(LINE_FEED, start)) >= 0; start = end + 1) {
      this.#finish(chunk.subarray(start, end));
    }
    if (start < chunk.length) this.#carry.add(chunk.subarray(start));
  }

  end(): void {
    this.#finish(new Uint8Array());
    this.reader.end?.(this.#emit);
  }

  #finish(last: Uint8Array): void {
    const line = ++this.#line;
    const { bytes, problem } = this.#carry.finish(last);
    if (problem) this.#emit(line, problem);
    // Files that were joined have a byte-order mark at each seam.
    else this.reader.read(utf8OrLegacyText(bytes).replace(/^\ufeff/, ""), line, this.#emit);
  }

  readonly #emit = (line: number, parsed: Parsed) =>
    this.onRecord(
      typeof parsed === "string"
        ? { line, bytes: new Uint8Array(), problem: parsed }
        : { line, bytes: toBytes(JSON.stringify(parsed)) },
    );
}
