/** What goes to a Parquet sink: messages of rows, each of one hour. */
import { encodeJsonMessages, type Message, type NewRecord, type RecordCursor } from "../../log/mod.ts";
import { toBytes, toText } from "../../support/text.ts";
import type { Column, Scalar } from "../declare/columns.ts";

export const HOUR_MS = 3_600_000;

/** It names its columns, so that a file comes out the same whichever version of the pipeline writes it. */
export type RowsMessage = Message<{ readonly columns: readonly Column[] }, readonly Scalar[]>;

/** `hour` counts from the epoch. It is the records' key, so that a sink can sort them without parsing them. */
export function encodeRows(columns: readonly Column[], hour: number, rowsJson: readonly string[]): NewRecord[] {
  const key = toBytes(String(hour));
  return encodeJsonMessages({ columns }, rowsJson).map((record) => ({ ...record, key }));
}

export function hourOf(record: RecordCursor): number {
  return Number(toText(record.key() ?? new Uint8Array()));
}
