/** What goes to a Parquet sink: messages of rows, each of one hour, column by column and with each text once. */
import { Block, envelop, type Message, type NewRecord, type RecordCursor } from "../../log/mod.ts";
import { range } from "../../support/arrays.ts";
import { toBytes, toText } from "../../support/text.ts";
import type { Column, Scalar } from "../api/columns.ts";
import { decodeArrays, encodeArrays } from "../columns/encoding.ts";
import { DictionaryVector, ValueVector, type Vector } from "../columns/vector.ts";
import { type FileColumn, fileColumnFor, holdsText } from "./file_columns.ts";

export const HOUR_MS = 3_600_000;
export const DECIMAL_PRECISION = 38;
const MAX_MESSAGE_CHARS = 1024 * 1024;
const CHARS_A_PLACE = 4;
const CHARS_A_NUMBER = 12;

/** A column in format 1. With `places`, a row's value is the one at its place. They are 16 bits each, in base64. */
interface PlainColumn {
  readonly values: Scalar[];
  readonly places?: string;
}

/** It names its columns, so that a file comes out the same whichever version of the pipeline writes it. */
export type RowsMessage = Message<{ readonly columns: readonly Column[] }, Block | readonly PlainColumn[]>;

/** Estimates the length of each row when it is written out in full. */
export function rowSizesOf(columns: readonly Column[], vectors: readonly Vector[]): Int32Array {
  const sizes = new Int32Array(vectors[0].length);
  sizes.fill(columns.reduce((sum, column) => sum + (holdsText(column) ? CHARS_A_PLACE : CHARS_A_NUMBER), 0));
  vectors.forEach((vector, index) => holdsText(columns[index]) && addLengths(sizes, vector));
  return sizes;
}

function addLengths(sizes: Int32Array, vector: Vector): void {
  const lengthAt = (row: number) => {
    const text = vector.fieldAt(row);
    return typeof text === "string" ? text.length : 0;
  };
  if (vector instanceof DictionaryVector) {
    const { codes, dictionary: { starts, ends } } = vector;
    for (let row = 0; row < sizes.length; row++) {
      sizes[row] += starts[codes[row]] < 0 ? lengthAt(row) : ends[codes[row]] - starts[codes[row]];
    }
  } else for (let row = 0; row < sizes.length; row++) sizes[row] += lengthAt(row);
}

/** The rows of one message. */
export class RowPacker {
  /** The sum of its rows' sizes. */
  wholeChars = 0;
  readonly #gathered: readonly FileColumn[];

  /** `hour` counts from the epoch. */
  constructor(private readonly columns: readonly Column[], private readonly hour: number) {
    this.#gathered = columns.map(fileColumnFor);
  }

  get isFull(): boolean {
    return this.wholeChars >= MAX_MESSAGE_CHARS;
  }

  /** Adds the first of those rows, until it is full. Returns how many it took. */
  add(vectors: readonly Vector[], rows: Int32Array, sizes: Int32Array): number {
    let count = 0;
    while (count < rows.length && !this.isFull) this.wholeChars += sizes[rows[count++]];
    this.#gathered.forEach((column, index) => column.add(vectors[index], rows.subarray(0, count)));
    return count;
  }

  /** Its key has the hour and the whole size, so that a sink can sort and measure records without unpacking them. */
  takeRecord(): NewRecord {
    const block = Block.of(encodeArrays(null, this.#gathered.flatMap((column) => column.encode())));
    const [record] = envelop({ columns: this.columns }, [block]);
    const key = toBytes(`${this.hour} ${this.wholeChars}`);
    for (const column of this.#gathered) column.clear();
    this.wholeChars = 0;
    return { ...record, key };
  }
}

export function labelOf(record: RecordCursor): { readonly hour: number; readonly wholeChars: number } {
  const [hour, wholeChars] = toText(record.key() ?? new Uint8Array()).split(" ").map(Number);
  return { hour, wholeChars };
}

/** Adds a message's rows to some columns, which are in the order of its own. */
export function unpackInto(gathered: readonly FileColumn[], { entries: [entry] }: RowsMessage): void {
  if (entry instanceof Block) {
    const { arrays } = decodeArrays(entry.content());
    return gathered.forEach((column) => column.addEncoded(arrays));
  }
  entry.forEach(({ values, places }, index) => {
    const rows = places === undefined
      ? range(0, values.length)
      : new Int32Array(new Uint16Array(Uint8Array.fromBase64(places).buffer));
    gathered[index].add(new ValueVector(values), rows);
  });
}
