import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { crc32c, lz4Compress, snappyCompress } from "@platformatic/wasm-utils/bundled";
import * as fc from "fast-check";
import { UserError } from "../../support/errors.ts";
import { concatBytes } from "../../support/text.ts";
import { draftBatches, readBatches, sealBatch } from "./batch.ts";
import { CorruptDataError } from "./bytes.ts";
import { recordsOf } from "./cursor.ts";

const HEADER_NAME = Uint8Array.of(104);
const bytes = fc.uint8Array({ maxLength: 300, size: "max" });
const anyRecords = fc.array(
  fc.record({ value: bytes, key: fc.option(bytes, { nil: undefined }), stamp: fc.option(bytes, { nil: undefined }) }),
  { minLength: 1, maxLength: 100, size: "max" },
);

function encode(records) {
  const drafts = draftBatches(
    records.map(({ key, value, stamp }) => ({ key, value, header: stamp && { name: HEADER_NAME, value: stamp } })),
  );
  return concatBytes(drafts.map((draft) => sealBatch(draft, { timeMs: 5, storedAtOffset: 0 })));
}

function decode(encoded) {
  return recordsOf(readBatches(encoded), 0).map((r) => ({
    value: r.value(),
    key: r.key(),
    stamp: r.header(HEADER_NAME),
  })).toArray();
}

/** A batch with a right CRC around any content, as a faulty producer could make. */
function forge(content, codec, recordCount) {
  const batch = concatBytes([encode([{ value: new Uint8Array() }]).subarray(0, 61), content]);
  const view = new DataView(batch.buffer);
  view.setInt32(8, batch.length - 12);
  view.setInt16(21, codec);
  view.setInt32(57, recordCount);
  view.setUint32(17, crc32c(batch.subarray(21)));
  return batch;
}

function givesRecordsOrClearError(encoded) {
  try {
    decode(encoded);
  } catch (error) {
    assert(error instanceof CorruptDataError || error instanceof UserError, error.stack);
  }
}

test("any records come back as they went in", () => {
  fc.assert(
    fc.property(anyRecords, (records) => assert.deepEqual(decode(encode(records)), records.map((r) => ({ ...r })))),
  );
});

test("batches stay within a broker's default limit", () => {
  const drafts = draftBatches(Array.from({ length: 20 }, () => ({ value: new Uint8Array(200_000) })));
  assert.deepEqual(drafts.map((draft) => draft.recordCount), Array(10).fill(2));
});

test("a batch that is cut short is left for the next fetch", () => {
  fc.assert(fc.property(anyRecords, fc.nat(), (records, cut) => {
    const whole = encode(records);
    assert.equal(decode(concatBytes([whole, whole.subarray(0, cut % whole.length)])).length, records.length);
  }));
});

test("a flipped bit fails the CRC check", () => {
  fc.assert(fc.property(anyRecords, fc.nat(), fc.nat(7), (records, place, bit) => {
    const encoded = encode(records);
    encoded[17 + place % (encoded.length - 17)] ^= 1 << bit;
    assert.throws(() => decode(encoded), /fails its CRC check/);
  }));
});

test("any bytes give records or a clear error", () => {
  fc.assert(fc.property(bytes, givesRecordsOrClearError), { numRuns: 2000 });
  fc.assert(
    fc.property(
      bytes,
      fc.nat(7),
      fc.integer(),
      (content, codec, count) => givesRecordsOrClearError(forge(content, codec, count)),
    ),
    { numRuns: 5000 },
  );
});

test("damaged records, packed or not, give records or a clear error, and spoil no later batch", () => {
  const packers = [(content) => content, gzipSync, snappyCompress, lz4Compress];
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(anyRecords, fc.nat(3), damage, (records, codec, changes) => {
      const packed = Uint8Array.from(packers[codec](encode(records).subarray(61)));
      assert.equal(decode(forge(packed, codec, records.length)).length, records.length);
      for (const [place, byte] of changes) packed[place % packed.length] = byte;
      givesRecordsOrClearError(forge(packed, codec, records.length));
    }),
    { numRuns: 1500 },
  );
});
