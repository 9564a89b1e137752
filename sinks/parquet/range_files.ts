/** Turns a range of offsets into files. The same range always gives the same names and rows. */
import { createHash } from "node:crypto";
import { decodeMessage, type Log, readRange, recordsOf, type Topic } from "../../log/mod.ts";
import type { Column } from "../../process/api/columns.ts";
import { type FileColumn, fileColumnFor } from "../../process/formats/file_columns.ts";
import { HOUR_MS, labelOf, type RowsMessage, unpackInto } from "../../process/formats/parquet_rows.ts";
import { formatTime } from "../../support/time.ts";
import type { DataFile } from "./delta_table.ts";

export interface OffsetRange {
  readonly topic: Topic;
  readonly partition: number;
  readonly fromOffset: number;
  readonly toOffset: number;
}

interface HourRows {
  rowCount: number;
  /** A column stops short where the last rows lack it. */
  readonly byName: Map<string, FileColumn>;
}

export interface RangeRows {
  /** All that any row has. */
  readonly columns: readonly Column[];
  readonly hours: Map<number, HourRows>;
}

export async function readRows(log: Log, range: OffsetRange, signal: AbortSignal): Promise<RangeRows> {
  const { topic, partition, fromOffset, toOffset } = range;
  const known = new Map<string, Column>();
  const hours: RangeRows["hours"] = new Map();
  for await (const chunk of readRange(log, { topic: topic.name, partition }, fromOffset, toOffset, signal)) {
    for (const record of recordsOf(chunk.batches, chunk.fromOffset)) {
      if (record.offset >= toOffset) break;
      const message = decodeMessage<RowsMessage>(topic.name, record);
      const hour = hours.get(labelOf(record).hour) ?? { rowCount: 0, byName: new Map() };
      hours.set(labelOf(record).hour, hour);
      for (const column of message.columns) if (!known.has(column.name)) known.set(column.name, column);
      const gathered = message.columns.map((column) => padded(hour, column));
      unpackInto(gathered, message);
      hour.rowCount = gathered[0].length;
    }
  }
  return { columns: [...known.values()], hours };
}

/** Takes the hour out of `rows`, so that its memory goes once its file is made. */
export function takeHour({ columns, hours }: RangeRows, hour: number): FileColumn[] {
  const rows = hours.get(hour)!;
  hours.delete(hour);
  return columns.map((column) => padded(rows, column));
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

/** The hour's column, with nulls for the rows that lack it. */
function padded({ byName, rowCount }: HourRows, column: Column): FileColumn {
  const gathered = byName.get(column.name) ?? fileColumnFor(column);
  byName.set(column.name, gathered);
  gathered.padTo(rowCount);
  return gathered;
}
