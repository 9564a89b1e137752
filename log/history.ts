/**
 * An offset does not identify a history. A log that has lost its end, or was restored from a backup, gives the same offsets
 * to new records. So a reader keeps a mark of the last record batch that it read, and checks that this is still there.
 */
import { TransientError } from "../support/errors.ts";
import { type Fetched, type Log, OffsetOutOfRangeError, type TopicPartition } from "./log.ts";
import type { RecordBatch } from "./records/batch.ts";

/** A stored time that is further ahead than this came from a wrong clock, and does not tell old records from new. */
export const MAX_CLOCK_SKEW_MS = 60_000;

const EMBEDDED_EPOCH = -1;
/** This stands in for the epoch of records that were moved from the embedded log. They have their times of receipt from there. */
export const MOVED_EPOCH = -2;

/** It is stored. */
export interface Mark {
  /** Of the partition's leader that stored the batch. The embedded log has no leaders, and gives -1. */
  readonly epoch: number;
  readonly crc: number;
  /** When the log stored the batch. It is left out where the producer chose the time. */
  readonly timeMs?: number;
}

/** How far a reader has got, and the mark of the batch with the record before that. */
export interface Place {
  readonly offset: number;
  readonly mark?: Mark;
}

function markOf({ leaderEpoch, crc, hasAppendTime, maxTimestampMs }: RecordBatch): Mark {
  return { epoch: leaderEpoch, crc, ...hasAppendTime && { timeMs: maxTimestampMs } };
}

export function everyBatchIn(fetched: Fetched): readonly RecordBatch[] {
  return fetched.allBatches ?? fetched.batches;
}

/** The mark of the batch that holds the record before `offset`, if the fetch has that. */
export function markIn(fetched: Fetched, offset: number): Mark | undefined {
  const batch = everyBatchIn(fetched).findLast(({ baseOffset }) => baseOffset < offset);
  return batch && batch.nextOffset >= offset ? markOf(batch) : undefined;
}

/** As `markIn`, from the log. It is undefined if that record has been trimmed. `offset` must not be past the end. */
export async function readMark(
  log: Log,
  at: TopicPartition,
  offset: number,
  signal: AbortSignal,
): Promise<Mark | undefined> {
  if (offset === 0) return undefined;
  try {
    const fetched = await log.fetch(at, offset - 1, signal, "written");
    fetched.release?.();
    return markIn(fetched, offset);
  } catch (error) {
    if (!(error instanceof OffsetOutOfRangeError)) throw error;
  }
}

/** Whether both marks are known, and are of different batches. */
export async function differ(
  log: Log,
  topic: string,
  kept: Mark | undefined,
  found: Mark | undefined,
): Promise<boolean> {
  if (!kept || !found) return false;
  // A move packs the same records into other batches.
  if (kept.epoch !== found.epoch) return kept.epoch !== EMBEDDED_EPOCH || found.epoch !== MOVED_EPOCH;
  // Compaction rewrites a batch, and leaves its epoch.
  if (kept.crc === found.crc) return false;
  return !await log.isCompacted(topic).catch((error: unknown) => {
    if (error instanceof TransientError) throw error;
    return true;
  });
}

export function isAfter({ epoch, timeMs }: Mark, other: Mark): boolean {
  return epoch > other.epoch || (timeMs ?? -Infinity) > (other.timeMs ?? Infinity);
}

/** The first offset in `[fromOffset, toOffset)` that was stored after the marked batch, or else `toOffset`. */
export async function firstOffsetAfter(
  log: Log,
  at: TopicPartition,
  mark: Mark,
  [fromOffset, toOffset]: readonly [number, number],
  signal: AbortSignal,
): Promise<number> {
  while (fromOffset < toOffset) {
    const middle = Math.floor((fromOffset + toOffset) / 2);
    const fetched = await log.fetch(at, middle, signal, "written");
    fetched.release?.();
    if (isAfter(markOf(everyBatchIn(fetched).find(({ nextOffset }) => nextOffset > middle)!), mark)) toOffset = middle;
    else fromOffset = middle + 1;
  }
  return toOffset;
}
