import { withRoom } from "../../support/arrays.ts";
import { ByteList } from "../../support/byte_list.ts";

/** Strings that are read in order are cut from a piece of this size. Decoding each by itself costs ten times as much. */
const PIECE_BYTES = 8192;
/** Text that starts this near to the end of what was last decoded is taken to be read in order. */
const NEAR_BYTES = 1024;

/**
 * Values by their codes. Plain text, which is ASCII that JSON does not escape, can be held as bytes, and then becomes a
 * string only if one is asked for. One value may have several codes. A code that a vector uses never changes its value.
 */
export class Dictionary {
  size = 0;
  /** It holds nothing but ASCII, and has no items of its own: `starts` and `ends` point into it. */
  readonly text: ByteList = new ByteList();
  /** A start is negative where the value is not held as bytes. */
  starts: Int32Array = new Int32Array(8);
  ends: Int32Array = new Int32Array(8);
  readonly #values: unknown[] = [];
  #codesByValue: Map<unknown, number> | undefined;
  #piece = "";
  #pieceFrom = 0;
  #decodedTo = 0;

  add(value: unknown): number {
    const code = this.addPlain(-1, -1);
    this.set(code, value);
    return code;
  }

  /** Adds the plain text that lies there in `text`. */
  addPlain(from: number, to: number): number {
    if (this.size === this.starts.length) {
      this.starts = withRoom(this.starts, this.size + 1);
      this.ends = withRoom(this.ends, this.size + 1);
    }
    this.starts[this.size] = from;
    this.ends[this.size] = to;
    return this.size++;
  }

  /** As `add`, but it holds the text as bytes if that is plain. */
  addText(text: string): number {
    const from = this.text.lengthBytes;
    return this.text.writeIfPlain(text) ? this.addPlain(from, this.text.lengthBytes) : this.add(text);
  }

  /** As `add`, but a value that came this way before keeps its code. */
  intern(value: unknown): number {
    const codes = this.#codesByValue ??= new Map();
    let code = codes.get(value);
    if (code === undefined) codes.set(value, code = this.add(value));
    return code;
  }

  /** Only for a code that no vector uses yet. */
  set(code: number, value: unknown): void {
    this.starts[code] = -1;
    this.#remember(code, value);
  }

  valueOf(code: number, keepsText = true): unknown {
    if (!keepsText && this.starts[code] >= 0) return this.textOf(code);
    const known = code < this.#values.length ? this.#values[code] : undefined;
    if (known !== undefined || this.starts[code] < 0) return known;
    const text = this.textOf(code);
    this.#remember(code, text);
    return text;
  }

  /** Makes a string of a value that is held as bytes, and does not keep it. */
  textOf(code: number): string {
    const from = this.starts[code];
    const to = this.ends[code];
    if (from < this.#pieceFrom || to > this.#pieceFrom + this.#piece.length) {
      // A string keeps its piece alive, so one that is read out of order gets none.
      if (Math.abs(from - this.#decodedTo) > NEAR_BYTES) return this.text.textIn(from, this.#decodedTo = to);
      this.#decodedTo = Math.min(this.text.lengthBytes, Math.max(to, from + PIECE_BYTES));
      this.#piece = this.text.textIn(from, this.#decodedTo);
      this.#pieceFrom = from;
    }
    return this.#piece.slice(from - this.#pieceFrom, to - this.#pieceFrom);
  }

  #remember(code: number, value: unknown): void {
    while (this.#values.length < code) this.#values.push(undefined);
    this.#values[code] = value;
  }
}
