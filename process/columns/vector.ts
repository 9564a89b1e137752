/** One field of a batch's rows. */
import { gather, gatherItems } from "../../support/arrays.ts";
import type { ByteList } from "../../support/byte_list.ts";
import type { Dictionary } from "./dictionary.ts";

/** Stands for a field that a row does not have, which a user's function can tell from one that is undefined. */
export const ABSENT: unique symbol = Symbol("absent");

export interface Vector {
  readonly length: number;
  /** What the row's object would hold, or `ABSENT`. */
  fieldAt(row: number): unknown;
  select(rows: Int32Array): Vector;
}

export class NumberVector implements Vector {
  /** Where `numbers` has NaN, the field is in `others`, or is null if there are none. */
  constructor(readonly numbers: Float64Array, private readonly others?: readonly unknown[]) {}

  get length(): number {
    return this.numbers.length;
  }

  fieldAt(row: number): unknown {
    const number = this.numbers[row];
    return !Number.isNaN(number) ? number : this.others ? this.others[row] : null;
  }

  select(rows: Int32Array): Vector {
    return new NumberVector(gather(this.numbers, rows), this.others && gatherItems(this.others, rows));
  }
}

export class DictionaryVector implements Vector {
  /** The strings of values that do not repeat, such as ids, are not worth keeping. */
  constructor(readonly codes: Int32Array, readonly dictionary: Dictionary, readonly repeats = true) {}

  get length(): number {
    return this.codes.length;
  }

  fieldAt(row: number): unknown {
    return this.dictionary.valueOf(this.codes[row], this.repeats);
  }

  /** Writes the row's text only if that is held as bytes, and returns whether it is. A `mark` goes on either side. */
  writeIfPlain(out: ByteList, row: number, mark?: number): boolean {
    const { text, starts, ends } = this.dictionary;
    const code = this.codes[row];
    if (starts[code] < 0) return false;
    if (mark !== undefined) out.writeByte(mark);
    out.writeRange(text, starts[code], ends[code]);
    if (mark !== undefined) out.writeByte(mark);
    return true;
  }

  select(rows: Int32Array): Vector {
    return new DictionaryVector(gather(this.codes, rows), this.dictionary, this.repeats);
  }
}

/** Holds what a user's function gave, or anything else that has no better form. */
export class ValueVector implements Vector {
  constructor(readonly values: readonly unknown[]) {}

  get length(): number {
    return this.values.length;
  }

  fieldAt(row: number): unknown {
    return this.values[row];
  }

  select(rows: Int32Array): Vector {
    return new ValueVector(gatherItems(this.values, rows));
  }
}

/** Turns every way of having no value into null. */
export function valueOf(field: unknown): unknown {
  return field === ABSENT || field === undefined ? null : field;
}

/** Reads a numeric field, with NaN where a row has no value. A long decimal, which is text, becomes the nearest double. */
export function numbersOf(vector: Vector): Float64Array {
  if (vector instanceof NumberVector) return vector.numbers;
  const numbers = new Float64Array(vector.length);
  for (let row = 0; row < numbers.length; row++) {
    const value = valueOf(vector.fieldAt(row));
    numbers[row] = typeof value === "number" ? value : value === null ? NaN : Number(value);
  }
  return numbers;
}
