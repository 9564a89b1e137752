import type { RecordBatch } from "./batch.ts";
import { ByteReader, CorruptDataError } from "./bytes.ts";
import { decompress } from "./compression.ts";

/** Walks a batch's records in place, with no object for each. Its members describe the record that `next` moved to. */
export class RecordCursor {
  /** All of the batch's records. */
  readonly bytes: Uint8Array;
  offset = -1;
  /** Negative when the producer gave none. */
  timestampMs = -1;
  valueAt = 0;
  /** Negative for a tombstone. */
  valueBytes = -1;

  #reader: ByteReader | undefined;
  #remaining: number;
  #at = 0;
  #fieldsAt = 0;
  #keyAt = 0;
  #keyBytes = -1;
  #recordEnd = 0;

  constructor(private readonly batch: RecordBatch, private readonly fromOffset = 0) {
    this.#remaining = batch.recordCount;
    const bytes = batch.recordCount > 0 ? decompress(batch.codec, batch.records) : batch.records;
    this.bytes = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  next(): boolean {
    const { batch } = this;
    while (this.#remaining-- > 0) {
      this.#at = this.#recordEnd;
      const lengthBytes = this.#varint();
      this.#recordEnd = this.#at++ + lengthBytes; // and past the attributes, which are unused
      const timestampDeltaMs = this.#varint();
      this.offset = batch.baseOffset + this.#varint();
      this.timestampMs = batch.hasAppendTime ? batch.maxTimestampMs : batch.baseTimestampMs + timestampDeltaMs;
      this.#fieldsAt = this.#at;
      this.#keyBytes = this.#varint();
      this.#keyAt = this.#at;
      if (this.#keyBytes > 0) this.#at += this.#keyBytes;
      this.valueBytes = this.#varint();
      this.valueAt = this.#at;
      if (this.valueBytes > 0) this.#at += this.valueBytes;
      if (!(this.#at < this.#recordEnd && this.#recordEnd <= this.bytes.length)) {
        throw new CorruptDataError(`The record at offset ${this.offset} does not have the length that it states`);
      }
      if (this.offset >= this.fromOffset) return true;
    }
    return false;
  }

  /** Its key, value and headers, as they are encoded. */
  fields(): Uint8Array {
    return this.bytes.subarray(this.#fieldsAt, this.#recordEnd);
  }

  key(): Uint8Array | undefined {
    return this.#field(this.#keyAt, this.#keyBytes);
  }

  /** Undefined for a tombstone. */
  value(): Uint8Array | undefined {
    return this.#field(this.valueAt, this.valueBytes);
  }

  header(name: Uint8Array): Uint8Array | undefined {
    const { bytes } = this;
    this.#at = this.valueAt + Math.max(0, this.valueBytes);
    for (let remaining = this.#varint(); remaining > 0; remaining--) {
      const nameBytes = this.#varint();
      const nameAt = this.#at;
      this.#at += Math.max(0, nameBytes);
      const valueBytes = this.#varint();
      const valueAt = this.#at;
      this.#at += Math.max(0, valueBytes);
      if (this.#at > this.#recordEnd) throw new CorruptDataError(`A header at offset ${this.offset} is cut short`);
      let matching = 0;
      while (matching < name.length && bytes[nameAt + matching] === name[matching]) matching++;
      if (matching === name.length && nameBytes === name.length) return this.#field(valueAt, valueBytes);
    }
    return undefined;
  }

  /** Nearly all take one byte or two. */
  #varint(): number {
    let value = this.bytes[this.#at++];
    if (!(value < 0x80)) {
      const second = this.bytes[this.#at++];
      if (!(second < 0x80)) return this.#longVarint();
      value = value & 0x7f | second << 7;
    }
    return value >>> 1 ^ -(value & 1);
  }

  #longVarint(): number {
    const reader = this.#reader ??= new ByteReader(this.bytes);
    reader.position = this.#at - 2;
    const value = reader.varint();
    this.#at = reader.position;
    return value;
  }

  #field(at: number, lengthBytes: number): Uint8Array | undefined {
    return lengthBytes < 0 ? undefined : this.bytes.subarray(at, at + lengthBytes);
  }
}

/** For topics of few records. Each value is a cursor that is valid until the next one is asked for. */
export function* recordsOf(batches: readonly RecordBatch[], fromOffset: number): Generator<RecordCursor> {
  for (const batch of batches) {
    const cursor = new RecordCursor(batch, fromOffset);
    while (cursor.next()) yield cursor;
  }
}
