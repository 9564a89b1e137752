/** Turns a range of offsets into files. The same range always gives the same names and rows. */
import { createHash } from "node:crypto";
import { decodeMessage, type Log, readRange, RecordCursor, type Topic } from "../../log/mod.ts";
import { HOUR_MS, labelOf, type RowsMessage, unpack } from "../../process/contract/parquet_rows.ts";
import type { Column, Scalar } from "../../process/declare/columns.ts";
import { formatTime } from "../../support/time.ts";
import type { DataFile } from "./delta_table.ts";
import type { ColumnValues } from "./parquet_file.ts";

export interface OffsetRange {
  readonly topic: Topic;
  readonly partition: number;
  readonly fromOffset: number;
  readonly toOffset: number;
}

export interface RangeRows {
  /** All that any row has. */
  readonly columns: readonly Column[];
  /** By hour, the values of each column by its name. A list stops short where the last rows lack the column. */
  readonly hours: Map<number, { rowCount: number; readonly values: Map<string, Scalar[]> }>;
}

export async function readRows(log: Log, range: OffsetRange, signal: AbortSignal): Promise<RangeRows> {
  const { topic, partition, fromOffset, toOffset } = range;
  const known = new Map<string, Column>();
  const hours: RangeRows["hours"] = new Map();
  for await (const chunk of readRange(log, { topic: topic.name, partition }, fromOffset, toOffset, signal)) {
    for (const batch of chunk.batches) {
      for (const record = new RecordCursor(batch, chunk.fromOffset); record.next();) {
        const message = decodeMessage<RowsMessage>(topic.name, record);
        const hour = hours.get(labelOf(record).hour) ?? { rowCount: 0, values: new Map<string, Scalar[]>() };
        hours.set(labelOf(record).hour, hour);
        const unpacked = unpack(message);
        message.columns.forEach((column, index) => {
          if (!known.has(column.name)) known.set(column.name, column);
          const values = padded(hour.values.get(column.name), hour.rowCount);
          for (const value of unpacked[index]) values.push(value);
          hour.values.set(column.name, values);
        });
        hour.rowCount += unpacked[0].length;
      }
    }
  }
  return { columns: [...known.values()], hours };
}

/** Takes the hour out of `rows`, so that its memory goes once its file is made. */
export function takeHour({ columns, hours }: RangeRows, hour: number): ColumnValues[] {
  const { rowCount, values } = hours.get(hour)!;
  hours.delete(hour);
  return columns.map((column) => [column, padded(values.get(column.name), rowCount)]);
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

function padded(values: Scalar[] = [], length: number): Scalar[] {
  while (values.length < length) values.push(null);
  return values;
}
