import type { RecordBatch } from "./batch.ts";
import { ByteReader, CorruptDataError } from "./bytes.ts";
import { decompress } from "./compression.ts";

/** Walks a batch's records in place, with no object for each. Its members describe the record that `next` moved to. */
export class RecordCursor {
  offset = -1;
  /** Negative when the producer gave none. */
  timestampMs = -1;

  readonly #reader: ByteReader;
  #remaining: number;
  #keyAt = 0;
  #keyBytes = -1;
  #valueAt = 0;
  #valueBytes = -1;
  #headersAt = 0;
  #recordEnd = 0;

  constructor(private readonly batch: RecordBatch, private readonly fromOffset = 0) {
    this.#remaining = batch.recordCount;
    this.#reader = new ByteReader(batch.recordCount > 0 ? decompress(batch.codec, batch.records) : batch.records);
  }

  next(): boolean {
    const reader = this.#reader;
    while (this.#remaining-- > 0) {
      reader.position = this.#recordEnd;
      const lengthBytes = reader.varint();
      this.#recordEnd = reader.position + lengthBytes;
      reader.skip(1); // attributes, unused
      const timestampDeltaMs = reader.varint();
      this.offset = this.batch.baseOffset + reader.varint();
      this.timestampMs = this.batch.hasAppendTime
        ? this.batch.maxTimestampMs
        : this.batch.baseTimestampMs + timestampDeltaMs;
      this.#keyBytes = reader.varint();
      this.#keyAt = reader.skip(Math.max(0, this.#keyBytes));
      this.#valueBytes = reader.varint();
      this.#valueAt = reader.skip(Math.max(0, this.#valueBytes));
      this.#headersAt = reader.position;
      if (this.#headersAt >= this.#recordEnd || this.#recordEnd > reader.bytes.length) {
        throw new CorruptDataError(`The record at offset ${this.offset} does not have the length that it states`);
      }
      if (this.offset >= this.fromOffset) return true;
    }
    return false;
  }

  key(): Uint8Array | undefined {
    return this.#field(this.#keyAt, this.#keyBytes);
  }

  /** Undefined for a tombstone. */
  value(): Uint8Array | undefined {
    return this.#field(this.#valueAt, this.#valueBytes);
  }

  header(name: Uint8Array): Uint8Array | undefined {
    const reader = this.#reader;
    reader.position = this.#headersAt;
    for (let remaining = reader.varint(); remaining > 0; remaining--) {
      const nameBytes = reader.varint();
      const nameAt = reader.skip(nameBytes);
      const valueBytes = reader.varint();
      const valueAt = reader.skip(Math.max(0, valueBytes));
      let matching = 0;
      while (matching < name.length && reader.bytes[nameAt + matching] === name[matching]) matching++;
      if (matching === name.length && nameBytes === name.length) return this.#field(valueAt, valueBytes);
    }
    return undefined;
  }

  #field(at: number, lengthBytes: number): Uint8Array | undefined {
    return lengthBytes < 0 ? undefined : this.#reader.bytes.subarray(at, at + lengthBytes);
  }
}

/** For topics of few records. Each value is a cursor that is valid until the next one is asked for. */
export function* recordsOf(batches: readonly RecordBatch[], fromOffset: number): Generator<RecordCursor> {
  for (const batch of batches) {
    const cursor = new RecordCursor(batch, fromOffset);
    while (cursor.next()) yield cursor;
  }
}
