import { compressedDraft, type DraftBatch, HEADER_BYTES, TARGET_BATCH_BYTES } from "./batch.ts";
import { ByteWriter, varintBytes } from "./bytes.ts";
import type { RecordCursor } from "./cursor.ts";

/** A record's time is written as a difference from its batch's first, which must fit in a varint of 32 bits. */
const MAX_TIME_DELTA_MS = 2 ** 29;

/** Packs records of another log into large compressed batches, in which each keeps its time. */
export function* copiedBatches(records: Iterable<RecordCursor>): Generator<DraftBatch> {
  let batch:
    | { out: ByteWriter; sizeBytes: number; recordCount: number; firstMs: number; highestMs: number }
    | undefined;
  const finish = ({ out, recordCount, firstMs, highestMs }: NonNullable<typeof batch>) => ({
    ...compressedDraft({ bytes: out.finish(), recordCount }),
    times: { firstMs, highestMs },
  });
  for (const record of records) {
    const { timestampMs } = record;
    const fields = record.fields();
    const isFull = batch && batch.sizeBytes + fields.length > TARGET_BATCH_BYTES;
    if (batch && (isFull || Math.abs(timestampMs - batch.firstMs) > MAX_TIME_DELTA_MS)) {
      yield finish(batch);
      batch = undefined;
    }
    batch ??= {
      out: new ByteWriter().raw(new Uint8Array(HEADER_BYTES)),
      sizeBytes: HEADER_BYTES,
      recordCount: 0,
      firstMs: timestampMs,
      highestMs: timestampMs,
    };
    const deltaMs = timestampMs - batch.firstMs;
    const bodyBytes = 1 + varintBytes(deltaMs) + varintBytes(batch.recordCount) + fields.length;
    batch.out.varint(bodyBytes).int8(0).varint(deltaMs).varint(batch.recordCount++).raw(fields);
    batch.sizeBytes += varintBytes(bodyBytes) + bodyBytes;
    batch.highestMs = Math.max(batch.highestMs, timestampMs);
  }
  if (batch) yield finish(batch);
}
