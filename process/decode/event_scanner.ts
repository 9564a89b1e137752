/**
 * The fast way to a valid event's row. A plain zod object checks each field by itself, so what it made of a value can be
 * remembered by that value's bytes, and most events need no parsing and no new string. It never rejects: whatever it
 * does not accept goes the ordinary way, which gives the reason.
 */
import type { z } from "zod";
import { PairNumbers } from "../../support/pair_numbers.ts";
import { toBytes, toText } from "../../support/text.ts";
import type { Row } from "../api/columns.ts";
import { checkOf, FAILED, isPlainTimestamp, LEFT_OUT, lengthThatPasses } from "./field_checks.ts";
import { SCANNER_WASM } from "./scanner_wasm.ts";

type Constant = "MAX_FIELDS" | "MAX_NAME_BYTES" | "MAX_INPUT_BYTES" | "FIELDS" | "NAMES" | "CELLS" | "INPUT";
type Exports = Record<Constant, WebAssembly.Global> & {
  readonly memory: WebAssembly.Memory;
  scan(from: number, to: number, fieldCount: number): number;
  forgetValues(): number;
};

/** As in scanner.as.ts. */
const ABSENT = 0, PLAIN_TEXT = 1, NUMBER = 2, TIME = 3, PASSED_OVER = 5;
const IS_TIME = 1, GETS_NUMBERS = 2;
const UNSURE = 0, MORE_FIELDS = 2;
const TABLE_IS_FULL = -2;

/** A field whose values hardly repeat, such as an id, is read afresh for this many events before it is tried again. */
const EVENTS_WITHOUT_REMEMBERING = 5_000_000;
/** How much is copied in at once, which should still be in the processor's first cache when it is read. */
const WINDOW_BYTES = 8192;
const MAX_LIKES = 200_000;

export interface ScanOptions {
  /** Those that rows must have. The others are checked all the same. By default, all. */
  readonly wantedFields?: ReadonlySet<string>;
  /** Narrows the events that are accepted. */
  readonly restriction?: { readonly requiredField: string; readonly allowedFields: ReadonlySet<string> };
}

interface Field {
  readonly name: string;
  readonly isWanted: boolean;
  readonly passingLength: number;
  check(value: unknown): unknown;
  /** How many of its values were new, since they were last forgotten. */
  missCount: number;
  mayBeAbsent: boolean;
  /** Numbers its values together with those of the wanted fields before it. */
  pairs: PairNumbers;
}

let compiled: WebAssembly.Module | undefined;

export class EventScanner {
  /** A row for each combination of wanted values that `findLike` has seen. It is another list once those are forgotten. */
  likes: Row[] = [];
  timeMs = NaN;
  readonly #wasm: Exports;
  readonly #bytes: Uint8Array;
  readonly #inputAt: number;
  readonly #maxInputBytes: number;
  readonly #settings: Int32Array;
  readonly #cells: Int32Array;
  readonly #doubles: Float64Array;
  readonly #fields: readonly Field[];
  /** Of the schema's fields, and then of any others that are allowed. */
  readonly #nameCount: number;
  readonly #allowsMoreFields: boolean;
  readonly #requiredField: number;
  readonly #forbiddenFields: readonly number[];
  readonly #values: unknown[];
  readonly #toRow: (values: readonly unknown[]) => Row;
  /** The bytes of which a part has been copied in, and which part. */
  #copied: Uint8Array | undefined;
  #copiedFrom = 0;
  #copiedTo = 0;
  /** What the schema made of each value, by the scanner's number for it. */
  #known: unknown[] = [];
  #eventCount = 0;
  #isTableFull = false;

  /** Undefined where the schema looks at several fields together, or the runtime compiles no code, as on Workers. */
  static of(schema: z.ZodType, options: ScanOptions = {}): EventScanner | undefined {
    const { def } = (schema as unknown as z.core.$ZodTypes)._zod;
    if (def.type !== "object" || def.checks?.length) return undefined;
    try {
      return new EventScanner(def, options);
    } catch {
      return undefined;
    }
  }

  private constructor({ shape, catchall }: z.core.$ZodObjectDef, { wantedFields, restriction }: ScanOptions) {
    const fields = this.#fields = Object.entries(shape).map(([name, schema]) => ({
      name,
      isWanted: wantedFields?.has(name) ?? true,
      passingLength: lengthThatPasses(schema),
      check: checkOf(name, schema),
      missCount: 0,
      mayBeAbsent: false,
      pairs: new PairNumbers(),
    }));
    const names = [...new Set([...Object.keys(shape), ...restriction?.allowedFields ?? []])];
    compiled ??= new WebAssembly.Module(Uint8Array.fromBase64(SCANNER_WASM));
    const wasm = this.#wasm = new WebAssembly.Instance(compiled).exports as Exports;
    const isFit = (name: string) =>
      /^[ !#-[\]-~]*$/.test(name) && name.length + 2 <= wasm.MAX_NAME_BYTES.value && !(name in Object.prototype);
    if (names.length > wasm.MAX_FIELDS.value || !names.every(isFit) || (catchall && restriction)) {
      throw new RangeError();
    }

    const { buffer } = wasm.memory;
    [this.#bytes, this.#settings] = [new Uint8Array(buffer), new Int32Array(buffer, wasm.FIELDS.value)];
    [this.#cells, this.#doubles] = [
      new Int32Array(buffer, wasm.CELLS.value),
      new Float64Array(buffer, wasm.CELLS.value),
    ];
    [this.#inputAt, this.#maxInputBytes] = [wasm.INPUT.value, wasm.MAX_INPUT_BYTES.value];
    names.forEach((name, index) => {
      const quoted = toBytes(`"${name}"`);
      this.#bytes.set(quoted, wasm.NAMES.value + wasm.MAX_NAME_BYTES.value * index);
      const field = fields.at(index);
      const handling = !field ? 0 : GETS_NUMBERS | (isPlainTimestamp(shape[name]) ? IS_TIME : 0);
      const passedOverFrom = Math.ceil(
        Math.min(field?.isWanted ? Infinity : field?.passingLength ?? 0, this.#maxInputBytes),
      );
      this.#settings.set([quoted.length, handling, passedOverFrom], 4 * index);
    });
    this.#nameCount = names.length;
    this.#allowsMoreFields = !catchall && !restriction;
    this.#forbiddenFields = names.flatMap((name, index) => restriction?.allowedFields.has(name) === false ? index : []);
    this.#requiredField = restriction ? names.indexOf(restriction.requiredField) : -1;
    this.#values = fields.map(() => null);
    // A literal is several times as fast as adding fields one by one.
    const members = fields.flatMap(({ name, isWanted }, index) => isWanted ? `"${name}": values[${index}]` : []);
    this.#toRow = new Function("values", `return { ${members} };`) as (values: readonly unknown[]) => Row;
  }

  /** What the schema gives for those of the bytes, or undefined. They must not change between calls. */
  read(bytes: Uint8Array, from = 0, to = bytes.length): Row | undefined {
    if (!this.#scan(bytes, from, to)) return undefined;
    const cells = this.#cells, values = this.#values, known = this.#known;
    let isWhole = true;
    for (let index = 0; index < values.length; index++) {
      const kind = cells[8 * index];
      if (kind === PASSED_OVER) continue;
      const number = kind === ABSENT ? -1 : cells[8 * index + 3];
      let value = number >= 0 && number < known.length ? known[number] : undefined;
      if (value === undefined) {
        value = kind === TIME ? this.#doubles[4 * index + 2] : this.#check(index, kind, number);
        if (typeof value === "symbol") {
          if (value === FAILED) return undefined;
          if (this.#fields[index].isWanted) isWhole = false;
        }
      }
      values[index] = value;
    }
    return isWhole ? this.#toRow(values) : this.#partialRow();
  }

  /**
   * Makes no row: it gives the place in `likes` of an earlier event that differs only in its time, which is then in
   * `timeMs`. It gives -1 unless it knows every value already. Those that are wanted must all be text.
   */
  findLike(bytes: Uint8Array, from: number, to: number, timeField: number): number {
    if (!this.#scan(bytes, from, to)) return -1;
    const cells = this.#cells, known = this.#known, fields = this.#fields;
    if (cells[8 * timeField] !== TIME) return -1;
    let like = -1;
    for (let index = 0; index < fields.length; index++) {
      const kind = cells[8 * index];
      if (kind === PASSED_OVER || index === timeField) continue;
      const field = fields[index], number = kind === ABSENT ? -2 : cells[8 * index + 3];
      if (
        kind === ABSENT
          ? !field.mayBeAbsent || field.isWanted
          : number < 0 || number >= known.length || known[number] === undefined
      ) return -1;
    }
    for (let index = 0; index < fields.length; index++) {
      if (fields[index].isWanted && index !== timeField) {
        like = fields[index].pairs.numberOf(like, cells[8 * index + 3]);
      }
    }
    like = Math.max(0, like);
    this.timeMs = this.#doubles[4 * timeField + 2];
    if (like === this.likes.length) {
      fields.forEach((_, index) => this.#values[index] = known[cells[8 * index + 3]]);
      if (this.likes.push(this.#toRow(this.#values)) >= MAX_LIKES) this.#isTableFull = true;
    }
    return like;
  }

  /** Whether the bytes are an object with no field that rules the fast path out. */
  #scan(bytes: Uint8Array, from: number, to: number): boolean {
    if (to - from > this.#maxInputBytes) return false;
    if (this.#isTableFull || ++this.#eventCount > EVENTS_WITHOUT_REMEMBERING) this.#forget();
    if (bytes !== this.#copied || from < this.#copiedFrom || to > this.#copiedTo) this.#copy(bytes, from, to);
    const shift = this.#inputAt - this.#copiedFrom;
    const outcome = this.#wasm.scan(from + shift, to + shift, this.#nameCount);
    if (outcome === UNSURE || (outcome === MORE_FIELDS && !this.#allowsMoreFields)) return false;
    return this.#requiredField < 0 || this.#keepsToRestriction();
  }

  #keepsToRestriction(): boolean {
    return this.#cells[8 * this.#requiredField] !== ABSENT &&
      this.#forbiddenFields.every((index) => this.#cells[8 * index] === ABSENT);
  }

  #copy(bytes: Uint8Array, from: number, to: number): void {
    this.#copied = bytes;
    this.#copiedFrom = from;
    this.#copiedTo = Math.min(bytes.length, Math.max(to, from + WINDOW_BYTES));
    this.#bytes.set(
      this.#copiedTo - from === bytes.length ? bytes : bytes.subarray(from, this.#copiedTo),
      this.#inputAt,
    );
  }

  #check(index: number, kind: number, number: number): unknown {
    const field = this.#fields[index];
    if (kind === ABSENT) {
      // What it then gives is not remembered, as a default may be made afresh each time.
      if (field.mayBeAbsent && !field.isWanted) return LEFT_OUT;
      const value = field.check(undefined);
      field.mayBeAbsent = value !== FAILED;
      return value;
    }
    if (kind === NUMBER) return field.check(this.#doubles[4 * index + 2]);
    const from = this.#cells[8 * index + 1], to = this.#cells[8 * index + 2];
    const given = kind === PLAIN_TEXT
      ? asciiText(this.#bytes, from + 1, to - 1)
      : JSON.parse(toText(this.#bytes.subarray(from, to)));
    const value = kind === PLAIN_TEXT && given.length >= field.passingLength ? given : field.check(given);
    if (number === TABLE_IS_FULL) this.#isTableFull = true;
    if (number < 0) return value;
    field.missCount++;
    // An object is not shared, since a step may change it. Nor is a value that is made afresh each time, such as an id.
    const isScalar = value === null || (typeof value !== "object" && typeof value !== "symbol");
    if (isScalar && (value === given || value === field.check(given))) {
      while (this.#known.length < number) this.#known.push(undefined);
      this.#known[number] = value;
    }
    return value;
  }

  #partialRow(): Row {
    const row: Row = {};
    this.#fields.forEach(({ name, isWanted }, index) => {
      if (isWanted && this.#values[index] !== LEFT_OUT) row[name] = this.#values[index];
    });
    return row;
  }

  #forget(): void {
    const hasGrown = this.#wasm.forgetValues();
    this.#fields.forEach((field, index) => {
      if (!this.#isTableFull) this.#settings[4 * index + 1] |= GETS_NUMBERS;
      else if (!hasGrown && 4 * field.missCount > this.#eventCount) this.#settings[4 * index + 1] &= ~GETS_NUMBERS;
      [field.missCount, field.pairs] = [0, new PairNumbers()];
    });
    [this.#known, this.likes, this.#eventCount, this.#isTableFull] = [[], [], 1, false];
  }
}

/** A decoder costs more to call than a short string does to make. */
function asciiText(bytes: Uint8Array, from: number, to: number): string {
  if (to - from > 12) return toText(bytes.subarray(from, to));
  let text = "";
  for (; from + 4 <= to; from += 4) {
    text += String.fromCharCode(bytes[from], bytes[from + 1], bytes[from + 2], bytes[from + 3]);
  }
  for (; from < to; from++) text += String.fromCharCode(bytes[from]);
  return text;
}
