import type { Fetched } from "../log.ts";
import { readBatches, type RecordBatch } from "../records/batch.ts";
import { RecordCursor } from "../records/cursor.ts";
import type { FetchAnswer } from "./requests.ts";

/**
 * Keeps the committed batches of a fetch. A broker sends aborted ones too, with a list of where each aborted
 * transaction began: from there to that producer's abort marker, its batches are dropped.
 */
export function committedIn(answer: FetchAnswer, offset: number): Fetched {
  const ahead = answer.aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  const batches: RecordBatch[] = [];
  let nextOffset = offset;
  const allBatches = readBatches(answer.bytes);
  for (const batch of allBatches) {
    while (ahead.length > 0 && ahead.at(-1)!.firstOffset < batch.nextOffset) aborting.add(ahead.pop()!.producerId);
    if (batch.isControl) {
      if (isAbortMarker(batch)) aborting.delete(batch.producerId);
    } else if (!(batch.isTransactional && aborting.has(batch.producerId))) {
      batches.push(batch);
    }
    nextOffset = Math.max(nextOffset, batch.nextOffset);
  }
  return { batches, allBatches, nextOffset, startOffset: answer.startOffset, stableOffset: answer.stableOffset };
}

/** A marker's key is a version and a type, two bytes each. Type 0 aborts. */
function isAbortMarker(batch: RecordBatch): boolean {
  const cursor = new RecordCursor(batch);
  const key = cursor.next() ? cursor.key() : undefined;
  return key !== undefined && key[2] === 0 && key[3] === 0;
}
