/** A column of a Parquet file while it is gathered: first for a message, and then from messages for the file. */
import { withRoom } from "../../support/arrays.ts";
import { ByteList } from "../../support/byte_list.ts";
import { type Column, type Scalar, storable } from "../api/columns.ts";
import type { Dictionary } from "../columns/dictionary.ts";
import type { EncodableArray } from "../columns/encoding.ts";
import { DictionaryVector, numbersOf, NumberVector, valueOf, type Vector } from "../columns/vector.ts";

/** The place of a row that has no text. */
export const NO_TEXT = -1;

/** All columns use this in turn. An entry holds only if that row has that code, so nothing has to be cleared. */
let firstRowOfCode: Int32Array = new Int32Array();

interface Gathering {
  readonly column: Column;
  readonly length: number;
  add(vector: Vector, rows: Int32Array): void;
  /** Adds nulls up to that many rows. */
  padTo(length: number): void;
  /** Makes room for that many times what it holds now. */
  reserve(factor: number): void;
  /** Drops its rows, and keeps its room. */
  clear(): void;
  encode(): EncodableArray[];
  /** Adds what `encode` gave, which it takes from the front of the list. */
  addEncoded(arrays: EncodableArray[]): void;
  valueAt(row: number): Scalar;
}

export type FileColumn = TextColumn | NumberColumn | ScalarColumn;

export function fileColumnFor(column: Column): FileColumn {
  if (holdsText(column)) return new TextColumn(column);
  return column.type === "decimal" || column.type === "boolean" ? new ScalarColumn(column) : new NumberColumn(column);
}

export function holdsText({ type }: Column): boolean {
  return type === "text" || type === "json";
}

/** Each row has its place among the texts, which are UTF-8. A text that repeats within a batch is there once. */
export class TextColumn implements Gathering {
  length = 0;
  readonly texts: ByteList = new ByteList();
  places: Int32Array = new Int32Array();
  readonly #placeOfText = new Map<unknown, number>();

  constructor(readonly column: Column) {}

  add(vector: Vector, rows: Int32Array): void {
    const from = this.length;
    this.padTo(from + rows.length);
    const { places } = this;
    if (!(vector instanceof DictionaryVector)) {
      for (let at = 0; at < rows.length; at++) places[from + at] = this.#placeOf(vector.fieldAt(rows[at]));
      return;
    }
    const { codes, dictionary } = vector;
    const firstRows = firstRowOfCode = withRoom(firstRowOfCode, dictionary.size);
    for (let at = 0; at < rows.length; at++) {
      const code = codes[rows[at]];
      const first = firstRows[code];
      if (first < at && codes[rows[first]] === code) places[from + at] = places[from + first];
      else {
        firstRows[code] = at;
        places[from + at] = this.#placeOfCode(dictionary, code);
      }
    }
  }

  padTo(length: number): void {
    this.places = withRoom(this.places, length, NO_TEXT);
    this.length = Math.max(this.length, length);
  }

  reserve(factor: number): void {
    this.places = withRoom(this.places, Math.ceil(factor * this.length), NO_TEXT);
    this.texts.reserve(Math.ceil((factor - 1) * this.texts.lengthBytes));
  }

  clear(): void {
    this.places.fill(NO_TEXT, 0, this.length);
    this.length = 0;
    this.texts.clear();
    this.#placeOfText.clear();
  }

  encode(): EncodableArray[] {
    return [this.places.subarray(0, this.length), this.texts.lengths(), this.texts.usedBytes];
  }

  addEncoded(arrays: EncodableArray[]): void {
    const [own, lengths, bytes] = arrays.splice(0, 3) as [Int32Array, Int32Array, Uint8Array];
    const from = this.length;
    const firstPlace = this.texts.size;
    this.padTo(from + own.length);
    for (let row = 0; row < own.length; row++) {
      if (own[row] !== NO_TEXT) this.places[from + row] = firstPlace + own[row];
    }
    this.texts.appendAll(ByteList.of(bytes, lengths));
  }

  valueAt(row: number): Scalar {
    return this.places[row] === NO_TEXT ? null : this.texts.textOf(this.places[row]);
  }

  #placeOfCode(dictionary: Dictionary, code: number): number {
    if (dictionary.starts[code] < 0) return this.#placeOf(dictionary.valueOf(code));
    this.texts.writeRange(dictionary.text, dictionary.starts[code], dictionary.ends[code]);
    return this.texts.close();
  }

  #placeOf(field: unknown): number {
    const text = valueOf(field);
    if (text === null) return NO_TEXT;
    let place = this.#placeOfText.get(text);
    if (place === undefined) {
      if (!this.texts.writeIfPlain(String(text))) this.texts.writeText(storable(String(text)) as string);
      this.#placeOfText.set(text, place = this.texts.close());
    }
    return place;
  }
}

/** It has NaN for null. */
export class NumberColumn implements Gathering {
  length = 0;
  numbers: Float64Array = new Float64Array();
  /** By row, the integers past 2^53, of which `numbers` has the nearest doubles. */
  readonly longs: Map<number, bigint> = new Map();

  constructor(readonly column: Column) {}

  add(vector: Vector, rows: Int32Array): void {
    const mayBeLong = this.column.bigints && !(vector instanceof NumberVector);
    this.addEncoded([
      mayBeLong ? Array.from(rows, (row) => valueOf(vector.fieldAt(row))) : numbersOf(vector.select(rows)),
    ]);
  }

  padTo(length: number): void {
    this.numbers = withRoom(this.numbers, length, NaN);
    this.length = Math.max(this.length, length);
  }

  reserve(factor: number): void {
    this.numbers = withRoom(this.numbers, Math.ceil(factor * this.length), NaN);
  }

  clear(): void {
    this.numbers.fill(NaN, 0, this.length);
    this.longs.clear();
    this.length = 0;
  }

  encode(): EncodableArray[] {
    if (this.longs.size === 0) return [this.numbers.subarray(0, this.length)];
    return [Array.from({ length: this.length }, (_, row) => this.valueAt(row))];
  }

  addEncoded(arrays: EncodableArray[]): void {
    const values = arrays.shift()!;
    const from = this.length;
    this.padTo(from + values.length);
    if (values instanceof Float64Array) return this.numbers.set(values, from);
    values.forEach((value, at) => {
      this.numbers[from + at] = Number(value ?? NaN);
      if (typeof value === "bigint" && !Number.isSafeInteger(Number(value))) this.longs.set(from + at, value);
    });
  }

  valueAt(row: number): Scalar {
    if (Number.isNaN(this.numbers[row])) return null;
    return this.longs.get(row) ?? (this.column.bigints === "always" ? BigInt(this.numbers[row]) : this.numbers[row]);
  }
}

/** This holds booleans, and decimals, of which a long one is text or a bigint. */
export class ScalarColumn implements Gathering {
  readonly values: Scalar[] = [];

  constructor(readonly column: Column) {}

  get length(): number {
    return this.values.length;
  }

  add(vector: Vector, rows: Int32Array): void {
    for (const row of rows) this.values.push(valueOf(vector.fieldAt(row)) as Scalar);
  }

  padTo(length: number): void {
    while (this.values.length < length) this.values.push(null);
  }

  reserve(): void {}

  clear(): void {
    this.values.length = 0;
  }

  encode(): EncodableArray[] {
    return [this.values];
  }

  addEncoded(arrays: EncodableArray[]): void {
    for (const value of arrays.shift()!) this.values.push(value as Scalar);
  }

  valueAt(row: number): Scalar {
    return this.values[row];
  }
}
