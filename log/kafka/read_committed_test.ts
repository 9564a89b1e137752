import assert from "node:assert/strict";
import { test } from "node:test";
import { draftBatches, sealBatch } from "../records/batch.ts";
import { recordsOf } from "../records/cursor.ts";
import { crc32c } from "@platformatic/wasm-utils";
import { committedIn } from "./read_committed.ts";

test("a batch that compaction has emptied still moves the position", () => {
  const [draft] = draftBatches([{ value: new Uint8Array(1) }, { value: new Uint8Array(1) }]);
  const bytes = sealBatch(draft, { timeMs: 0, storedAtOffset: 7 }).subarray(0, 61);
  const view = new DataView(bytes.buffer);
  view.setInt32(8, 49);
  view.setInt32(57, 0);
  view.setUint32(17, crc32c(bytes.subarray(21)));
  const { batches, nextOffset } = committedIn({ bytes, aborted: [], startOffset: 0, stableOffset: 9 }, 7);
  assert.deepEqual([recordsOf(batches, 7).toArray(), nextOffset], [[], 9]);
});
