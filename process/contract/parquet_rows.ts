/** What goes to a Parquet sink: messages of rows, each of one hour, column by column and with each text once. */
import { encodeMessages, type Message, type NewRecord, type RecordCursor } from "../../log/mod.ts";
import { toBytes, toText } from "../../support/text.ts";
import { type Column, type Scalar, storable } from "../declare/columns.ts";

export const HOUR_MS = 3_600_000;
const MAX_MESSAGE_CHARS = 1024 * 1024;
/** A sink's memory follows the rows' whole size, and it cannot stop in the middle of a fetch. */
const MAX_PACKING_RATIO = 12;
const CHARS_A_PLACE = 4;
const CHARS_A_NUMBER = 12;

/** Where there are `texts`, the cells are places in that list. */
interface PackedColumn {
  readonly texts?: Scalar[];
  readonly cells: Scalar[];
}

/** It names its columns, so that a file comes out the same whichever version of the pipeline writes it. */
export type RowsMessage = Message<{ readonly columns: readonly Column[] }, readonly PackedColumn[]>;

/** The rows of one message. */
export class RowPacker {
  /** About that of the message, and that of its rows written out in full. */
  packedChars = 0;
  wholeChars = 0;
  readonly #packed: PackedColumn[];
  readonly #places: (Map<unknown, number> | undefined)[];

  /** `hour` counts from the epoch. */
  constructor(private readonly columns: readonly Column[], readonly hour: number) {
    this.#packed = columns.map(({ type }) =>
      type === "text" || type === "json" ? { texts: [], cells: [] } : { cells: [] }
    );
    this.#places = this.#packed.map(({ texts }) => texts && new Map());
  }

  get isFull(): boolean {
    return this.packedChars >= MAX_MESSAGE_CHARS || this.wholeChars >= MAX_PACKING_RATIO * (this.packedChars + 2000);
  }

  add(values: readonly unknown[]): void {
    for (let index = 0; index < values.length; index++) {
      const value = values[index] ?? null, places = this.#places[index], { texts, cells } = this.#packed[index];
      if (!places) {
        cells.push(value as Scalar);
        this.packedChars += CHARS_A_NUMBER;
        this.wholeChars += CHARS_A_NUMBER;
        continue;
      }
      const chars = CHARS_A_PLACE + ((value as string | null)?.length ?? 0);
      let place = places.get(value);
      if (place === undefined) {
        places.set(value, place = texts!.push(storable(value)) - 1);
        this.packedChars += chars;
      }
      cells.push(place);
      this.packedChars += CHARS_A_PLACE;
      this.wholeChars += chars;
    }
  }

  /** Its key has the hour and the whole size, so that a sink can sort and measure records without parsing them. */
  toRecord(): NewRecord {
    const [record] = encodeMessages({ columns: this.columns }, [this.#packed]);
    return { ...record, key: toBytes(`${this.hour} ${this.wholeChars}`) };
  }
}

export function labelOf(record: RecordCursor): { readonly hour: number; readonly wholeChars: number } {
  const [hour, wholeChars] = toText(record.key() ?? new Uint8Array()).split(" ").map(Number);
  return { hour, wholeChars };
}

/** The values of each column. */
export function unpack({ entries: [packed] }: RowsMessage): Scalar[][] {
  return packed.map(({ texts, cells }) => texts ? cells.map((place) => texts[place as number]) : cells);
}
