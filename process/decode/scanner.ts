/** The WebAssembly scanner, with its memory seen as arrays. `scanner.as.ts` describes the layout. */
import type { ByteSource } from "../../support/byte_list.ts";
import { parseExactJson } from "../../support/exact_json.ts";
import { toBytes, toText } from "../../support/text.ts";
import { Dictionary } from "../columns/dictionary.ts";
import type { EventList } from "./event_list.ts";
import { SCANNER_WASM } from "./scanner_wasm.ts";

type Constant =
  | "MAX_FIELDS"
  | "MAX_NAME_BYTES"
  | "MAX_EVENTS"
  | "MAX_INPUT_BYTES"
  | "COLUMN_LENGTH"
  | "FIELDS"
  | "NAMES"
  | "BOUNDS"
  | "OUTCOMES"
  | "CELLS"
  | "DOUBLES"
  | "INPUT"
  | "ENTRIES"
  | "STATES"
  | "ASCII";
type Exports = Record<Constant, WebAssembly.Global> & {
  readonly memory: WebAssembly.Memory;
  scan(eventCount: number, fieldCount: number, usedCodes: number): number;
  isFull(usedCodes: number): number;
  forgetValues(): number;
  asciiBytes(): number;
};

/** As in scanner.as.ts. */
export const ABSENT_CELL = -1, NUMBER_CELL = -2, TIME_CELL = -3, NO_CODE = 0;
export const CHECKED = 0, UNCHECKED_SINGLE = 2;
export const IS_WANTED = 1, IS_HASHED = 2, TAKES_NUMBERS = 4, TAKES_TIME = 8, NOTES_TIME = 16, IS_IGNORED = 32;
export const UNSURE = 0, MORE_FIELDS = 2;
const PLAIN_TEXT = 0, OTHER = 2;
const WORDS_A_FIELD = 8, HANDLING = 1, NEW_COUNT = 4;

/** A larger event may be over the limit once it is read, which the ordinary way decides. */
const MAX_EVENT_BYTES = 64 * 1024;
/** A field whose values hardly repeat, such as an id, is not hashed for this many events, and is then tried again. */
const EVENTS_WITHOUT_HASHING = 5_000_000;
const MAX_SHARE_OF_NEW_VALUES = 0.6;
/** Where no check is saved by it, finding a value again is only worth its time if that mostly succeeds. */
const MAX_SHARE_OF_NEW_UNCHECKED_VALUES = 0.3;

export interface ScannedField {
  readonly name: string;
  readonly handling: number;
  /** From this length on, plain text needs no check. */
  readonly passingLength: number;
}

let compiled: WebAssembly.Module | undefined;

export class Scanner {
  /** It has a value for each code, and is replaced whenever the scanner forgets those. */
  dictionary: Dictionary = newDictionary();
  /** By event. */
  readonly outcomes: Uint8Array;
  /** By field, and then by event. */
  readonly cells: readonly Int32Array[];
  readonly doubles: readonly Float64Array[];
  /** By code. */
  readonly states: Uint8Array;
  readonly #wasm: Exports;
  readonly #memory: ByteSource;
  readonly #settings: Int32Array;
  readonly #bounds: Int32Array;
  readonly #entries: Int32Array;
  readonly #inputAt: number;
  readonly #inputEnd: number;
  readonly #asciiAt: number;
  #eventsSinceForgetting = 0;
  #eventsSinceRetrying = 0;

  /** Throws if the fields are too many, or have names that it cannot match. */
  constructor(private readonly fields: readonly ScannedField[]) {
    compiled ??= new WebAssembly.Module(Uint8Array.fromBase64(SCANNER_WASM));
    const wasm = this.#wasm = new WebAssembly.Instance(compiled).exports as Exports;
    const isFit = ({ name }: ScannedField) =>
      /^[ !#-[\]-~]*$/.test(name) && name.length + 2 <= wasm.MAX_NAME_BYTES.value && !(name in Object.prototype);
    if (fields.length > wasm.MAX_FIELDS.value || !fields.every(isFit)) throw new RangeError();

    const { buffer } = wasm.memory;
    const columnLength = wasm.COLUMN_LENGTH.value;
    this.outcomes = new Uint8Array(buffer, wasm.OUTCOMES.value, wasm.MAX_EVENTS.value);
    this.cells = fields.map((_, at) => new Int32Array(buffer, wasm.CELLS.value + 4 * columnLength * at));
    this.doubles = fields.map((_, at) => new Float64Array(buffer, wasm.DOUBLES.value + 8 * columnLength * at));
    this.states = new Uint8Array(buffer, wasm.STATES.value);
    this.#memory = { bytes: new Uint8Array(buffer), view: new DataView(buffer) };
    this.#settings = new Int32Array(buffer, wasm.FIELDS.value);
    this.#bounds = new Int32Array(buffer, wasm.BOUNDS.value);
    this.#entries = new Int32Array(buffer, wasm.ENTRIES.value);
    this.#inputAt = wasm.INPUT.value;
    this.#inputEnd = wasm.INPUT.value + wasm.MAX_INPUT_BYTES.value;
    this.#asciiAt = wasm.ASCII.value;
    fields.forEach(({ name, handling, passingLength }, at) => {
      const quoted = toBytes(`"${name}"`);
      this.#memory.bytes.set(quoted, wasm.NAMES.value + wasm.MAX_NAME_BYTES.value * at);
      const length = Math.ceil(Math.min(passingLength, MAX_EVENT_BYTES));
      this.#settings.set([quoted.length, handling, length], WORDS_A_FIELD * at);
    });
  }

  scanOne(bytes: Uint8Array, from: number, to: number): void {
    const lengthBytes = to - from > MAX_EVENT_BYTES ? 0 : to - from;
    this.#memory.bytes.set(
      lengthBytes === bytes.length ? bytes : bytes.subarray(from, from + lengthBytes),
      this.#inputAt,
    );
    this.#bounds[0] = this.#inputAt;
    this.#bounds[1] = this.#inputAt + lengthBytes;
    this.#scan(1);
  }

  /** Neighbours in one buffer are copied in together. An event that does not fit is given no bytes, and so is unsure. */
  scanAll({ length, buffers, starts, ends }: EventList): void {
    const bounds = this.#bounds;
    let at = this.#inputAt;
    for (let first = 0; first < length;) {
      const shift = at - starts[first];
      let event = first;
      while (
        event < length && buffers[event] === buffers[first] && ends[event] + shift <= this.#inputEnd &&
        ends[event] - starts[event] <= MAX_EVENT_BYTES && (event === first || starts[event] >= ends[event - 1])
      ) {
        bounds[2 * event] = starts[event] + shift;
        bounds[2 * event + 1] = ends[event] + shift;
        event++;
      }
      if (event > first) {
        this.#memory.bytes.set(buffers[first].subarray(starts[first], ends[event - 1]), at);
        at = ends[event - 1] + shift;
      } else bounds.fill(at, 2 * first, 2 * ++event);
      first = event;
    }
    this.#scan(length);
  }

  /** Whether most of the field's values have come before, as far as is known. */
  repeats(field: number): boolean {
    const newCount = this.#settings[WORDS_A_FIELD * field + NEW_COUNT];
    const maxShare = this.fields[field].passingLength < Infinity
      ? MAX_SHARE_OF_NEW_UNCHECKED_VALUES
      : MAX_SHARE_OF_NEW_VALUES;
    return newCount <= maxShare * this.#eventsSinceForgetting;
  }

  /** Parses the value of a code that has not been checked. */
  givenValueOf(code: number): unknown {
    const shape = this.#entries[2 * code + 1];
    if (kindIn(shape) === PLAIN_TEXT) return this.dictionary.textOf(code);
    if (kindIn(shape) !== OTHER) return parseExactJson(this.dictionary.textOf(code));
    const from = this.#entries[2 * code];
    return parseExactJson(toText(this.#memory.bytes.subarray(from, from + lengthIn(shape))));
  }

  /** Notes what the schema made of a code's value, for every event that has it. */
  settle(code: number, value: unknown, isUnchanged: boolean): void {
    if (!isUnchanged || kindIn(this.#entries[2 * code + 1]) !== PLAIN_TEXT) this.dictionary.set(code, value);
    this.states[code] = CHECKED;
  }

  #scan(eventCount: number): void {
    if (this.#eventsSinceRetrying > EVENTS_WITHOUT_HASHING || this.#wasm.isFull(this.dictionary.size)) this.#forget();
    this.#eventsSinceForgetting += eventCount;
    this.#eventsSinceRetrying += eventCount;
    const { dictionary } = this;
    const usedCodes = this.#wasm.scan(eventCount, this.fields.length, dictionary.size);
    if (usedCodes === dictionary.size) return;

    // The dictionary has its own copy, as batches outlive the scanner's memory of their values.
    const asciiAt = this.#asciiAt;
    dictionary.text.writeRange(this.#memory, asciiAt + dictionary.text.lengthBytes, asciiAt + this.#wasm.asciiBytes());
    for (let code = dictionary.size; code < usedCodes; code++) {
      const from = this.#entries[2 * code] - asciiAt;
      const shape = this.#entries[2 * code + 1];
      if (kindIn(shape) === OTHER) dictionary.addPlain(-1, -1);
      else dictionary.addPlain(from, from + lengthIn(shape));
    }
  }

  #forget(): void {
    const hasGrown = this.#wasm.forgetValues();
    const isRetry = this.#eventsSinceRetrying > EVENTS_WITHOUT_HASHING;
    this.fields.forEach(({ handling }, field) => {
      const at = WORDS_A_FIELD * field;
      if (isRetry) this.#settings[at + HANDLING] = handling;
      else if (!this.repeats(field) && !hasGrown) this.#settings[at + HANDLING] = handling & ~IS_HASHED;
      this.#settings[at + NEW_COUNT] = 0;
    });
    if (isRetry) this.#eventsSinceRetrying = 0;
    this.#eventsSinceForgetting = 0;
    this.dictionary = newDictionary();
  }
}

function newDictionary(): Dictionary {
  const dictionary = new Dictionary();
  // This takes NO_CODE.
  dictionary.add(null);
  return dictionary;
}

function kindIn(shape: number): number {
  return shape >> 24 & 3;
}

function lengthIn(shape: number): number {
  return shape & 0xffffff;
}
