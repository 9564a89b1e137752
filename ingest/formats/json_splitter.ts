import { Carry, type InputRecord, isSpace, LINE_FEED, type RecordSplitter, type SizeLimit } from "./record.ts";

const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = Array.from(
  '"\\,:{}[]',
  (character) => character.charCodeAt(0),
);
const NOTHING = new Uint8Array();

/**
 * Cuts one JSON value, JSON Lines or an array into events, without parsing them. Unlike a streaming parser it goes on
 * after a broken event, so that one bad line or element costs nothing around it.
 */
export class JsonSplitter implements RecordSplitter {
  readonly #carry: Carry;
  #line = 1;
  #indent = 0;
  #isLineBlankSoFar = true;
  #isInArray = false;
  #elements = 0;
  /** After a value outside an array, a line that begins with `[` is one more event, and a bad one. */
  #hasSeenLoneValue = false;

  /** A `nested` record ends with its bracket, and a `loose` one with its line or its place in the array. */
  #record: "nested" | "loose" | undefined;
  #recordLine = 0;
  #recordIndent = 0;
  #depth = 0;
  #isInString = false;
  #isEscaped = false;
  #previous = 0;

  /** With `holdsLists`, a record is expected to have a list in it, whose items need not be indented. */
  constructor(
    private readonly onRecord: (record: InputRecord) => void,
    limit?: SizeLimit,
    private readonly holdsLists = false,
  ) {
    this.#carry = new Carry(limit);
  }

  push(chunk: Uint8Array): void {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      if (byte === LINE_FEED) {
        if (this.#record === "loose" || this.#isInString) this.#finish(chunk.subarray(start, at));
        this.#line++;
        this.#indent = 0;
        this.#isLineBlankSoFar = true;
      } else if (this.#isInString) {
        if (this.#isEscaped) this.#isEscaped = false;
        else if (byte === BACKSLASH) this.#isEscaped = true;
        else if (byte === QUOTE) this.#isInString = false;
      } else if (isSpace(byte)) {
        if (this.#isLineBlankSoFar) this.#indent++;
      } else {
        if (this.#record && this.#endsBefore(byte)) this.#finish(chunk.subarray(start, at));
        this.#isLineBlankSoFar = false;
        if (!this.#record) {
          if (this.#takeSeparator(byte)) continue;
          this.#begin(byte);
          start = at;
        }
        this.#previous = byte;
        if (byte === QUOTE) this.#isInString = true;
        else if (this.#record === "loose") continue;
        else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) this.#depth++;
        else if ((byte === CLOSE_BRACE || byte === CLOSE_BRACKET) && --this.#depth === 0) {
          this.#finish(chunk.subarray(start, at + 1));
        }
      }
    }
    if (this.#record) this.#carry.add(chunk.subarray(start));
  }

  end(): void {
    if (this.#record) this.#finish(NOTHING);
    else if (this.#isInArray) {
      const problem = "the array is cut short: it has no closing ]";
      this.onRecord({ line: this.#line, element: this.#elements + 1, bytes: NOTHING, problem });
    }
  }

  #endsBefore(byte: number): boolean {
    if (this.#record === "loose") return this.#isInArray && (byte === COMMA || byte === CLOSE_BRACKET);
    // A line that is not indented further, and could not go on with this value, means that the value was cut short.
    if (!this.#isLineBlankSoFar || this.#indent > this.#recordIndent) return false;
    if (byte === QUOTE || byte === COMMA || byte === COLON || byte === CLOSE_BRACE || byte === CLOSE_BRACKET) {
      return false;
    }
    const awaitsValue = this.#previous === COLON || this.#previous === OPEN_BRACKET || this.#previous === COMMA;
    return !((this.#isInArray || this.holdsLists) && awaitsValue);
  }

  #takeSeparator(byte: number): boolean {
    if (byte === OPEN_BRACKET && !this.#isInArray && !this.#hasSeenLoneValue) this.#isInArray = true;
    else if (byte === CLOSE_BRACKET && this.#isInArray) this.#isInArray = false;
    else return byte === COMMA;
    return true;
  }

  #begin(byte: number): void {
    this.#record = byte === OPEN_BRACE || (byte === OPEN_BRACKET && this.#isInArray) ? "nested" : "loose";
    this.#recordLine = this.#line;
    this.#recordIndent = this.#indent;
    this.#depth = 0;
    this.#hasSeenLoneValue ||= !this.#isInArray;
  }

  #finish(last: Uint8Array): void {
    this.#record = undefined;
    this.#isInString = this.#isEscaped = false;
    const { bytes, problem } = this.#carry.finish(last);
    this.onRecord({ line: this.#recordLine, element: this.#isInArray ? ++this.#elements : undefined, bytes, problem });
  }
}
