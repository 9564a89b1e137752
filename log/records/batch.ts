/** Kafka's record batch, version 2 (https://kafka.apache.org/documentation/#recordbatch). Both logs store it. */
import { UserError } from "../../support/errors.ts";
import type { NewRecord, Write } from "../log.ts";
import { ByteReader, ByteWriter, CorruptDataError, varintBytes } from "./bytes.ts";
import { compressWithZstd, ZSTD_CODEC } from "./compression.ts";
import { crc32c } from "./crc.ts";

/** Half of a broker's default limit. A larger record gets a batch to itself. */
export const TARGET_BATCH_BYTES = 512 * 1024;
export const HEADER_BYTES = 61;
const BLANK_HEADER = new Uint8Array(HEADER_BYTES);
const BYTES_BEFORE_LENGTH_COUNTS = 12;
const MAGIC_AT = 16;
const ATTRIBUTES_AT = 21;
const MAGIC = 2;

const CODEC_MASK = 0x07;
const LOG_APPEND_TIME = 0x08;
const TRANSACTIONAL = 0x10;
const CONTROL = 0x20;

export interface RecordBatch {
  readonly baseOffset: number;
  readonly nextOffset: number;
  readonly recordCount: number;
  readonly codec: number;
  readonly leaderEpoch: number;
  readonly crc: number;
  /** Whether the log stamped it on receipt, in `maxTimestampMs`. Otherwise its producer chose the times. */
  readonly hasAppendTime: boolean;
  readonly isTransactional: boolean;
  readonly isControl: boolean;
  readonly baseTimestampMs: number;
  readonly maxTimestampMs: number;
  readonly producerId: bigint;
  /** Still compressed. */
  readonly records: Uint8Array;
}

/** Encoded records behind a blank header, which `sealBatch` fills in. */
export interface DraftBatch {
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly recordCount: number;
  readonly codec?: number;
  /** Set for records that were copied from another log, and keep their times. */
  readonly times?: { readonly firstMs: number; readonly highestMs: number };
}

export interface Seal {
  readonly timeMs: number;
  /** Given by a log that stores the batch itself. A broker sets its own. */
  readonly storedAtOffset?: number;
  readonly producer?: {
    readonly id: bigint;
    readonly epoch: number;
    readonly sequence: number;
    readonly isTransactional: boolean;
  };
}

export function draftsOf({ records, drafts = [] }: Write): DraftBatch[] {
  return [...draftBatches(records), ...drafts];
}

export function draftBatches(records: readonly NewRecord[]): DraftBatch[] {
  const batches: DraftBatch[] = [];
  for (let first = 0; first < records.length;) {
    let sizeBytes = HEADER_BYTES;
    const bodySizes: number[] = [];
    while (first + bodySizes.length < records.length) {
      const body = bodyBytes(records[first + bodySizes.length], bodySizes.length);
      if (bodySizes.length > 0 && sizeBytes + body > TARGET_BATCH_BYTES) break;
      sizeBytes += varintBytes(body) + body;
      bodySizes.push(body);
    }
    const writer = new ByteWriter(sizeBytes).raw(BLANK_HEADER);
    bodySizes.forEach((body, delta) => writeRecord(writer.varint(body), records[first + delta], delta));
    batches.push({ bytes: writer.finish(), recordCount: bodySizes.length });
    first += bodySizes.length;
  }
  return batches;
}

/** Returns the draft itself if compressing does not shorten it. */
export function compressedDraft(draft: DraftBatch): DraftBatch {
  const packed = compressWithZstd(draft.bytes.subarray(HEADER_BYTES));
  if (HEADER_BYTES + packed.length >= draft.bytes.length) return draft;
  const bytes = new Uint8Array(HEADER_BYTES + packed.length);
  bytes.set(packed, HEADER_BYTES);
  return { bytes, recordCount: draft.recordCount, codec: ZSTD_CODEC };
}

function bodyBytes({ key, value, header }: NewRecord, offsetDelta: number): number {
  const headerBytes = header ? fieldBytes(header.name) + fieldBytes(header.value) : 0;
  // The attributes, the timestamp delta and the header count take a byte each.
  return 3 + varintBytes(offsetDelta) + fieldBytes(key) + fieldBytes(value) + headerBytes;
}

function fieldBytes(field: Uint8Array | undefined): number {
  return field ? varintBytes(field.length) + field.length : 1;
}

function writeRecord(writer: ByteWriter, { key, value, header, isTombstone }: NewRecord, offsetDelta: number): void {
  writer.int8(0).varint(0).varint(offsetDelta);
  if (key) writer.varint(key.length).raw(key);
  else writer.varint(-1);
  writer.varint(isTombstone ? -1 : value.length).raw(value).varint(header ? 1 : 0);
  if (header) writer.varint(header.name.length).raw(header.name).varint(header.value.length).raw(header.value);
}

/** Writes the header in place, and returns the finished bytes. */
export function sealBatch(draft: DraftBatch, { timeMs, storedAtOffset, producer }: Seal): Uint8Array {
  const { bytes, recordCount, codec = 0, times } = draft;
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  const attributes = codec | (storedAtOffset === undefined ? 0 : LOG_APPEND_TIME) |
    (producer?.isTransactional ? TRANSACTIONAL : 0);
  view.setBigInt64(0, BigInt(storedAtOffset ?? 0));
  view.setInt32(8, bytes.length - BYTES_BEFORE_LENGTH_COUNTS);
  view.setInt32(12, -1);
  view.setInt8(MAGIC_AT, MAGIC);
  view.setInt16(ATTRIBUTES_AT, attributes);
  view.setInt32(23, recordCount - 1);
  view.setBigInt64(27, BigInt(times?.firstMs ?? timeMs));
  view.setBigInt64(35, BigInt(times?.highestMs ?? timeMs));
  view.setBigInt64(43, producer?.id ?? -1n);
  view.setInt16(51, producer?.epoch ?? -1);
  view.setInt32(53, producer?.sequence ?? -1);
  view.setInt32(57, recordCount);
  view.setUint32(17, crc32c(bytes.subarray(ATTRIBUTES_AT)));
  return bytes;
}

/** Checks each batch's CRC. A last batch that is cut short is left out, as a broker may end a fetch anywhere. */
export function readBatches(bytes: Uint8Array): RecordBatch[] {
  const batches: RecordBatch[] = [];
  const reader = new ByteReader(bytes);
  while (reader.remainingBytes >= BYTES_BEFORE_LENGTH_COUNTS) {
    const baseOffset = reader.int64();
    const lengthBytes = reader.int32();
    if (lengthBytes > reader.remainingBytes) break;
    batches.push(readBatch(baseOffset, new ByteReader(reader.raw(lengthBytes))));
  }
  return batches;
}

function readBatch(baseOffset: number, reader: ByteReader): RecordBatch {
  const leaderEpoch = reader.int32();
  const magic = reader.int8();
  if (magic === 0 || magic === 1) {
    throw new UserError(`Cannot read the records at offset ${baseOffset}: their format is from before Kafka 0.11`);
  }
  const storedCrc = reader.int32() >>> 0;
  if (magic !== MAGIC || storedCrc !== crc32c(reader.bytes.subarray(reader.position))) {
    throw new CorruptDataError(`The record batch at offset ${baseOffset} fails its CRC check`);
  }
  const attributes = reader.int16();
  const lastOffsetDelta = reader.int32();
  const baseTimestampMs = reader.int64();
  const maxTimestampMs = reader.int64();
  const producerId = reader.bigInt64();
  reader.skip(6); // the producer's epoch and sequence
  return {
    baseOffset,
    nextOffset: baseOffset + lastOffsetDelta + 1,
    recordCount: reader.int32(),
    codec: attributes & CODEC_MASK,
    leaderEpoch,
    crc: storedCrc,
    hasAppendTime: (attributes & LOG_APPEND_TIME) !== 0,
    isTransactional: (attributes & TRANSACTIONAL) !== 0,
    isControl: (attributes & CONTROL) !== 0,
    baseTimestampMs,
    maxTimestampMs,
    producerId,
    records: reader.raw(reader.remainingBytes),
  };
}
