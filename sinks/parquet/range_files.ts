/** Turns a range of offsets into files. The same range always gives the same names and rows. */
import { createHash } from "node:crypto";
import { decodeMessage, type Log, readRange, RecordCursor, type Topic } from "../../log/mod.ts";
import {
  type ColumnValues,
  holdsText,
  HOUR_MS,
  labelOf,
  rowCountOf,
  type RowsMessage,
  unpack,
} from "../../process/contract/parquet_rows.ts";
import type { Column, Scalar } from "../../process/declare/columns.ts";
import { formatTime } from "../../support/time.ts";
import type { DataFile } from "./delta_table.ts";

export interface OffsetRange {
  readonly topic: Topic;
  readonly partition: number;
  readonly fromOffset: number;
  readonly toOffset: number;
}

export interface RangeRows {
  /** All that any row has. */
  readonly columns: readonly Column[];
  /** By hour, the columns of each message. */
  readonly hours: Map<number, ColumnValues[][]>;
}

export async function readRows(log: Log, range: OffsetRange, signal: AbortSignal): Promise<RangeRows> {
  const { topic, partition, fromOffset, toOffset } = range;
  const known = new Map<string, Column>();
  const hours: RangeRows["hours"] = new Map();
  for await (const chunk of readRange(log, { topic: topic.name, partition }, fromOffset, toOffset, signal)) {
    for (const batch of chunk.batches) {
      for (const record = new RecordCursor(batch, chunk.fromOffset); record.next();) {
        const message = decodeMessage<RowsMessage>(topic.name, record);
        const { hour } = labelOf(record);
        if (!hours.has(hour)) hours.set(hour, []);
        hours.get(hour)!.push(unpack(message));
        for (const column of message.columns) if (!known.has(column.name)) known.set(column.name, column);
      }
    }
  }
  return { columns: [...known.values()], hours };
}

/** Takes the hour out of `rows`, so that its memory goes once its file is made. */
export function takeHour({ columns, hours }: RangeRows, hour: number): ColumnValues[] {
  const messages = hours.get(hour)!;
  hours.delete(hour);
  return columns.map((column) => joined(column, messages));
}

/** The topic's id is in the name, as another log has the same offsets. */
export function placeOf(range: OffsetRange, hour: number): Pick<DataFile, "path" | "partitionValues"> {
  const [date, time] = formatTime(hour * HOUR_MS).split("T");
  const log = createHash("sha256").update(range.topic.id).digest("hex").slice(0, 12);
  const offsets = [range.fromOffset, range.toOffset].map((offset) => String(offset).padStart(10, "0")).join("-");
  return {
    path: `date=${date}/hour=${time.slice(0, 2)}/part-${log}-${range.partition}-${offsets}.parquet`,
    partitionValues: { date, hour: String(Number(time.slice(0, 2))) },
  };
}

export function rowCountIn(messages: readonly ColumnValues[][]): number {
  return messages.reduce((sum, [first]) => sum + rowCountOf(first), 0);
}

/** One column of all those messages. It is null in the rows of one that lacks it. */
function joined(column: Column, messages: readonly ColumnValues[][]): ColumnValues {
  const values: Scalar[] = [];
  const places = holdsText(column) ? new Int32Array(rowCountIn(messages)) : undefined;
  let row = 0;
  for (const message of messages) {
    const rowCount = rowCountOf(message[0]);
    const [, ownValues = new Array<Scalar>(places ? 1 : rowCount).fill(null), ownPlaces] = message.find(([{ name }]) =>
      name === column.name
    ) ?? [];
    for (let own = 0; places && own < rowCount; own++) places[row++] = values.length + (ownPlaces?.[own] ?? 0);
    for (const value of ownValues) values.push(value);
  }
  return [column, values, places];
}
