import { PairNumbers } from "../../support/pair_numbers.ts";
import { type Scalar, storable } from "../api/columns.ts";
import type { Key } from "../formats/row_change.ts";

/** Measured on V8. A value also takes two bytes a character. */
const BYTES_A_KEY_FIELD = 40;
const BYTES_A_VALUE = 80;

/** Keys, field by field: each value once, and then its place in that list for each key. */
export type PackedKeys = readonly (readonly [values: readonly Scalar[], places: readonly number[]])[];

interface Field {
  readonly numbers: Map<unknown, number>;
  readonly values: Scalar[];
  /** The number of each key's value. */
  readonly cells: number[];
  /** Numbers a value together with those of the fields before it. */
  readonly pairs: PairNumbers;
}

/** Numbers keys from 0. Each field's values have numbers of their own, so that no text is made or hashed for a key. */
export class KeyTable {
  size = 0;
  sizeBytes = 0;
  readonly #fields: readonly Field[];
  /** The values' numbers of the key in hand. */
  readonly #cells: number[];

  constructor(fieldCount: number) {
    this.#fields = Array.from(
      { length: fieldCount },
      () => ({ numbers: new Map(), values: [], cells: [], pairs: new PairNumbers() }),
    );
    this.#cells = this.#fields.map(() => 0);
  }

  numberOf(values: readonly unknown[]): number {
    for (let index = 0; index < values.length; index++) {
      this.#cells[index] = this.#numberOfValue(this.#fields[index], values[index]);
    }
    return this.#numberOfCells();
  }

  numbersOf(keys: PackedKeys, count: number): number[] {
    const own = keys.map(([values], index) => values.map((value) => this.#numberOfValue(this.#fields[index], value)));
    const numbers = new Array<number>(count);
    for (let at = 0; at < count; at++) {
      for (let index = 0; index < keys.length; index++) this.#cells[index] = own[index][keys[index][1][at]];
      numbers[at] = this.#numberOfCells();
    }
    return numbers;
  }

  keyAt(number: number): Key {
    return this.#fields.map(({ values, cells }) => values[cells[number]]);
  }

  /** About its length when it is written out, as it is in each row that it gives. */
  charsAt(number: number): number {
    let chars = 0;
    for (const { values, cells } of this.#fields) chars += charsOf(values[cells[number]]);
    return chars;
  }

  pack(numbers: readonly number[]): PackedKeys {
    return this.#fields.map(({ values, cells }) => {
      const used: Scalar[] = [], placeOf = new Map<number, number>();
      const places = numbers.map((number) => {
        let place = placeOf.get(cells[number]);
        if (place === undefined) placeOf.set(cells[number], place = used.push(values[cells[number]]) - 1);
        return place;
      });
      return [used, places];
    });
  }

  #numberOfValue({ numbers, values }: Field, value: unknown): number {
    let number = numbers.get(value);
    if (number !== undefined) return number;
    // As it would come back from JSON.
    const stored = typeof value !== "number" ? storable(value) : Number.isFinite(value) ? value + 0 : null;
    numbers.set(value, number = values.push(stored) - 1);
    this.sizeBytes += BYTES_A_VALUE + (typeof value === "string" ? 2 * value.length : 0);
    return number;
  }

  #numberOfCells(): number {
    const fields = this.#fields, cells = this.#cells;
    let number = fields.length === 0 ? 0 : cells[0];
    for (let index = 1; index < fields.length; index++) number = fields[index].pairs.numberOf(number, cells[index]);
    if (number === this.size) {
      for (let index = 0; index < fields.length; index++) fields[index].cells.push(cells[index]);
      this.size++;
      this.sizeBytes += BYTES_A_KEY_FIELD * fields.length;
    }
    return number;
  }
}

/** The length of all those keys written out, which a pack's own says nothing about. */
export function wholeCharsOf(keys: PackedKeys): number {
  let chars = 0;
  for (const [values, places] of keys) for (const place of places) chars += charsOf(values[place]);
  return chars;
}

function charsOf(value: Scalar): number {
  return typeof value === "string" ? value.length : 8;
}
