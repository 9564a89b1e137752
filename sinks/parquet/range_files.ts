/** Turns a range of offsets into files. The same range always gives the same names and rows. */
import { createHash } from "node:crypto";
import { decodeMessage, type Log, readRange, recordsOf, type Topic } from "../../log/mod.ts";
import type { Column } from "../../process/api/columns.ts";
import { type FileColumn, fileColumnFor } from "../../process/formats/file_columns.ts";
import { HOUR_MS, labelOf, type RowsMessage, unpackInto } from "../../process/formats/parquet_rows.ts";
import { formatTime } from "../../support/time.ts";
import type { DataFile } from "./delta_table.ts";

/** That much of an hour tells how much room its columns need, which spares copying them again and again as they grow. */
const SAMPLE_SHARE = 1 / 16;
const SPARE_ROOM = 1.1;

export interface RangeWriter {
  readonly topic: Topic;
  readonly partition: number;
  /** Tells the ranges of a history from those of an earlier one that had the same offsets. The first has none. */
  readonly generation?: number;
}

export interface OffsetRange extends RangeWriter {
  readonly fromOffset: number;
  readonly toOffset: number;
}

/** A message that is still packed, and the size of its rows in full. */
interface PackedRows {
  readonly message: RowsMessage;
  readonly wholeChars: number;
}

export interface RangeRows {
  /** All that any row has. */
  readonly columns: readonly Column[];
  readonly hours: Map<number, PackedRows[]>;
  /** When the log stored the last of them. */
  readonly storedAtMs: number;
}

export async function readRows(log: Log, range: OffsetRange, signal: AbortSignal): Promise<RangeRows> {
  const { topic, partition, fromOffset, toOffset } = range;
  const known = new Map<string, Column>();
  const hours: RangeRows["hours"] = new Map();
  let storedAtMs = 0;
  for await (const chunk of readRange(log, { topic: topic.name, partition }, fromOffset, toOffset, signal)) {
    for (const record of recordsOf(chunk.batches, chunk.fromOffset)) {
      if (record.offset >= toOffset) break;
      const message = decodeMessage<RowsMessage>(topic.name, record);
      storedAtMs = record.timestampMs;
      const { hour, wholeChars } = labelOf(record);
      if (!hours.has(hour)) hours.set(hour, []);
      hours.get(hour)!.push({ message, wholeChars });
      for (const column of message.columns) if (!known.has(column.name)) known.set(column.name, column);
    }
  }
  return { columns: [...known.values()], hours, storedAtMs };
}

/** Takes the hour out of `rows`, so that its memory goes once its file is made. */
export function takeHour({ columns, hours }: RangeRows, hour: number): FileColumn[] {
  const all = hours.get(hour)!;
  hours.delete(hour);
  const gathered = columns.map(fileColumnFor);
  const totalChars = all.reduce((sum, { wholeChars }) => sum + wholeChars, 0);
  let takenChars = 0;
  for (const { message, wholeChars } of all) {
    const own = message.columns.map(({ name }) => gathered.find(({ column }) => column.name === name)!);
    unpackInto(own, message);
    // A message from another version of the pipeline may lack a column.
    for (const column of gathered) column.padTo(own[0].length);
    const wasFew = takenChars < totalChars * SAMPLE_SHARE;
    takenChars += wholeChars;
    if (wasFew && takenChars >= totalChars * SAMPLE_SHARE) {
      for (const column of gathered) column.reserve(SPARE_ROOM * totalChars / takenChars);
    }
  }
  return gathered;
}

export function historyOf({ topic, generation }: RangeWriter): string {
  return generation === undefined ? topic.id : `${topic.id}.${generation}`;
}

/** The history is in the name, as another has the same offsets. */
export function placeOf(range: OffsetRange, hour: number): Pick<DataFile, "path" | "partitionValues"> {
  const [date, time] = formatTime(hour * HOUR_MS).split("T");
  const log = createHash("sha256").update(historyOf(range)).digest("hex").slice(0, 12);
  const offsets = [range.fromOffset, range.toOffset].map((offset) => String(offset).padStart(10, "0")).join("-");
  return {
    path: `date=${date}/hour=${time.slice(0, 2)}/part-${log}-${range.partition}-${offsets}.parquet`,
    partitionValues: { date, hour: String(Number(time.slice(0, 2))) },
  };
}
