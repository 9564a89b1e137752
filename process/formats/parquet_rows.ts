/** What goes to a Parquet sink: messages of rows, each of one hour, column by column and with each text once. */
import { encodeMessages, type Message, type NewRecord, type RecordCursor } from "../../log/mod.ts";
import { toBytes, toText } from "../../support/text.ts";
import { type Column, type Scalar, storable } from "../api/columns.ts";

export const HOUR_MS = 3_600_000;
const MAX_MESSAGE_CHARS = 1024 * 1024;
/** A sink's memory follows the rows' whole size, and it cannot stop in the middle of a fetch. */
const MAX_PACKING_RATIO = 12;
const MAX_ROWS = 2 ** 16;
const CHARS_A_PLACE = 4;
const CHARS_A_NUMBER = 12;

/** With `places`, a row's value is the one at its place in `values`. They are 16 bits each, little-endian, in base64. */
interface PackedColumn {
  readonly values: Scalar[];
  readonly places?: string;
}

/** It names its columns, so that a file comes out the same whichever version of the pipeline writes it. */
export type RowsMessage = Message<{ readonly columns: readonly Column[] }, readonly PackedColumn[]>;

/** A column being filled. Text is kept once, and each row has its place. */
class ColumnPacker {
  readonly values: Scalar[] = [];
  places = new Uint16Array(32);
  readonly #placeOf = new Map<unknown, number>();

  /** Returns whether the text is new. */
  addText(text: unknown, row: number): boolean {
    if (row === this.places.length) this.places = new Uint16Array(this.places.buffer.transfer(8 * row));
    const known = this.#placeOf.get(text);
    this.places[row] = known ?? this.values.length;
    if (known === undefined) this.#placeOf.set(text, this.values.push(storable(text)) - 1);
    return known === undefined;
  }
}

/** The rows of one message. */
export class RowPacker {
  /** About that of the message, and that of its rows written out in full. */
  packedChars = 0;
  wholeChars = 0;
  readonly #packers: readonly ColumnPacker[];
  readonly #holdsText: readonly boolean[];
  #rowCount = 0;

  /** `hour` counts from the epoch. */
  constructor(private readonly columns: readonly Column[], readonly hour: number) {
    this.#packers = columns.map(() => new ColumnPacker());
    this.#holdsText = columns.map(holdsText);
  }

  get isFull(): boolean {
    return this.#rowCount === MAX_ROWS || this.packedChars >= MAX_MESSAGE_CHARS ||
      this.wholeChars >= MAX_PACKING_RATIO * (this.packedChars + 2000);
  }

  add(values: readonly unknown[]): void {
    for (let index = 0; index < values.length; index++) {
      const value = values[index] ?? null, packer = this.#packers[index];
      if (this.#holdsText[index]) {
        const chars = CHARS_A_PLACE + ((value as string | null)?.length ?? 0);
        this.packedChars += CHARS_A_PLACE + (packer.addText(value, this.#rowCount) ? chars : 0);
        this.wholeChars += chars;
      } else {
        packer.values.push(value as Scalar);
        this.packedChars += CHARS_A_NUMBER;
        this.wholeChars += CHARS_A_NUMBER;
      }
    }
    this.#rowCount++;
  }

  /** Its key has the hour and the whole size, so that a sink can sort and measure records without parsing them. */
  toRecord(): NewRecord {
    const packed = this.#packers.map(({ values, places }, index): PackedColumn =>
      this.#holdsText[index]
        ? { values, places: new Uint8Array(places.buffer, 0, 2 * this.#rowCount).toBase64() }
        : { values }
    );
    const [record] = encodeMessages({ columns: this.columns }, [packed]);
    return { ...record, key: toBytes(`${this.hour} ${this.wholeChars}`) };
  }
}

export function labelOf(record: RecordCursor): { readonly hour: number; readonly wholeChars: number } {
  const [hour, wholeChars] = toText(record.key() ?? new Uint8Array()).split(" ").map(Number);
  return { hour, wholeChars };
}

export function holdsText({ type }: Column): boolean {
  return type === "text" || type === "json";
}

/** A column, and its value in each row. With `places`, that is the one at the row's place in `values`. */
export type ColumnValues = readonly [column: Column, values: Scalar[], places?: Uint16Array | number[]];

export function unpack({ columns, entries: [packed] }: RowsMessage): ColumnValues[] {
  return packed.map(({ values, places }, index) =>
    places === undefined
      ? [columns[index], values]
      : [columns[index], values, new Uint16Array(Uint8Array.fromBase64(places).buffer)]
  );
}

export function rowCountOf([, values, places]: ColumnValues): number {
  return (places ?? values).length;
}

export function valueAt([, values, places]: ColumnValues, row: number): Scalar {
  return values[places ? places[row] : row];
}
