/** Turns a range of offsets into files. The same range always gives the same names and rows. */
import { createHash } from "node:crypto";
import { decodeMessage, type Log, readRange, RecordCursor, type Topic } from "../../log/mod.ts";
import type { Column, Scalar } from "../../process/api/columns.ts";
import {
  type ColumnValues,
  holdsText,
  HOUR_MS,
  labelOf,
  rowCountOf,
  type RowsMessage,
  unpack,
} from "../../process/formats/parquet_rows.ts";
import { formatTime } from "../../support/time.ts";
import type { DataFile } from "./delta_table.ts";

export interface OffsetRange {
  readonly topic: Topic;
  readonly partition: number;
  readonly fromOffset: number;
  readonly toOffset: number;
}

type Gathered = readonly [column: Column, values: Scalar[], places?: number[]];

export interface RangeRows {
  /** All that any row has. */
  readonly columns: readonly Column[];
  /** By hour, each column by its name. One stops short where the last rows lack it. */
  readonly hours: Map<number, { rowCount: number; readonly byName: Map<string, Gathered> }>;
}

export async function readRows(log: Log, range: OffsetRange, signal: AbortSignal): Promise<RangeRows> {
  const { topic, partition, fromOffset, toOffset } = range;
  const known = new Map<string, Column>();
  const hours: RangeRows["hours"] = new Map();
  for await (const chunk of readRange(log, { topic: topic.name, partition }, fromOffset, toOffset, signal)) {
    for (const batch of chunk.batches) {
      for (const record = new RecordCursor(batch, chunk.fromOffset); record.next();) {
        const unpacked = unpack(decodeMessage<RowsMessage>(topic.name, record));
        const hour = hours.get(labelOf(record).hour) ?? { rowCount: 0, byName: new Map<string, Gathered>() };
        hours.set(labelOf(record).hour, hour);
        for (const [column, ownValues, ownPlaces] of unpacked) {
          if (!known.has(column.name)) known.set(column.name, column);
          const gathered = padded(column, hour.byName.get(column.name), hour.rowCount);
          const [, values, places] = gathered;
          for (let row = 0; ownPlaces && row < ownPlaces.length; row++) places!.push(values.length + ownPlaces[row]);
          for (const value of ownValues) values.push(value);
          hour.byName.set(column.name, gathered);
        }
        hour.rowCount += rowCountOf(unpacked[0]);
      }
    }
  }
  return { columns: [...known.values()], hours };
}

/** Takes the hour out of `rows`, so that its memory goes once its file is made. */
export function takeHour({ columns, hours }: RangeRows, hour: number): ColumnValues[] {
  const { rowCount, byName } = hours.get(hour)!;
  hours.delete(hour);
  return columns.map((column) => padded(column, byName.get(column.name), rowCount));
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

/** With nulls, up to that many rows. */
function padded(column: Column, gathered: Gathered | undefined, rowCount: number): Gathered {
  gathered ??= holdsText(column) ? [column, [], []] : [column, []];
  const [, values, places] = gathered;
  if (places && places.length < rowCount) values.push(null);
  while (rowCountOf(gathered) < rowCount) places ? places.push(values.length - 1) : values.push(null);
  return gathered;
}
