/** The stored batches of a partition. Callers bring the transaction. */
import { UnavailableError } from "../../support/errors.ts";
import { type Fetched, nameOf, OffsetOutOfRangeError, type TopicPartition, type Write } from "../log.ts";
import { draftsOf, readBatches, type RecordBatch, sealBatch } from "../records/batch.ts";
import { CorruptDataError } from "../records/bytes.ts";
import type { Database } from "./database.ts";

const TARGET_FETCH_BYTES = 1024 * 1024;
/** A few compressed bytes can hold very many records, so a fetch is bounded in records too. */
const TARGET_FETCH_RECORDS = 20_000;

export interface StoredPartition {
  readonly id: number;
  readonly start: number;
  readonly end: number;
}

export function findPartition(database: Database, at: TopicPartition): StoredPartition {
  const partition = database.get<StoredPartition>(
    "select id, start_offset as start, end_offset as end from partitions where topic = ? and partition = ?",
    at.topic,
    at.partition,
  );
  if (!partition) throw new UnavailableError(database.description, `it has no partition ${nameOf(at)}`);
  return partition;
}

export function storeRecords(database: Database, write: Write, timeMs: number): void {
  const { id, end } = findPartition(database, write);
  let offset = end;
  for (const draft of draftsOf(write)) {
    const bytes = sealBatch(draft, { timeMs, storedAtOffset: offset });
    offset += draft.recordCount;
    database.run("insert into batches values (?, ?, ?, ?)", id, offset, timeMs, bytes);
  }
  database.run("update partitions set end_offset = ? where id = ?", offset, id);
}

/** Undefined when `offset` is the partition's end. */
export function loadBatches(database: Database, at: TopicPartition, offset: number): Fetched | undefined {
  const { id, start, end } = findPartition(database, at);
  if (offset === end) return undefined;
  const batches: RecordBatch[] = [];
  let sizeBytes = 0;
  const rows = database.iterate<{ bytes: Uint8Array }>(
    "select bytes from batches where partition_id = ? and next_offset > ? and next_offset <= ? order by next_offset",
    id,
    offset,
    end,
  );
  for (const { bytes } of rows) {
    const [batch] = readBatches(bytes);
    if (!batch) throw new CorruptDataError(`A record batch of ${nameOf(at)} is cut short`);
    batches.push(batch);
    sizeBytes += bytes.length;
    if (sizeBytes >= TARGET_FETCH_BYTES || batch.nextOffset - offset >= TARGET_FETCH_RECORDS) break;
  }
  // The last two cases are a trim by another process, between the two queries.
  if (offset < start || batches.length === 0 || batches[0].baseOffset > offset) {
    throw new OffsetOutOfRangeError(at, offset);
  }
  return { batches, nextOffset: batches.at(-1)!.nextOffset, startOffset: start, stableOffset: end };
}

/** The offset of the first record stored at or after `timeMs`, else the end. */
export function offsetAtTime(database: Database, { id, start, end }: StoredPartition, timeMs: number): number {
  const first = database.get<{ base: Uint8Array }>(
    "select substr(bytes, 1, 8) as base from batches where partition_id = ? and time_ms >= ? order by next_offset limit 1",
    id,
    timeMs,
  );
  return first ? Math.max(start, Number(new DataView(first.base.buffer, first.base.byteOffset).getBigInt64(0))) : end;
}

export function dropBefore(database: Database, { id, start, end }: StoredPartition, offset: number): void {
  const newStart = Math.min(offset, end);
  if (newStart <= start) return;
  database.run("delete from batches where partition_id = ? and next_offset <= ?", id, newStart);
  database.run("update partitions set start_offset = ? where id = ?", newStart, id);
}
