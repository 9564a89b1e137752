import { ByteList } from "../../support/byte_list.ts";
import { type DraftBatch, HEADER_BYTES, TARGET_BATCH_BYTES } from "./batch.ts";
import { varintBytes, zigzag } from "./bytes.ts";

/** Writes many small records straight into batches, with no object for each. */
export class DraftWriter {
  readonly #drafts: DraftBatch[] = [];
  #out = blankBatch(1024);
  #recordCount = 0;

  /** Adds the record whose key and value are that item of each list. */
  add(keys: ByteList | undefined, values: ByteList, item: number): void {
    const keyBytes = keys ? keys.lengthOf(item) : -1;
    const valueBytes = values.lengthOf(item);
    const fieldBytes = varintBytes(keyBytes) + Math.max(0, keyBytes) + varintBytes(valueBytes) + valueBytes;
    if (this.#recordCount > 0 && this.#out.lengthBytes + fieldBytes + MAX_OTHER_BYTES > TARGET_BATCH_BYTES) {
      this.#closeBatch(TARGET_BATCH_BYTES);
    }
    const out = this.#out;
    // The attributes, the timestamp delta and the header count take a byte each.
    writeVarint(out, 3 + varintBytes(this.#recordCount) + fieldBytes);
    out.writeByte(0);
    out.writeByte(0);
    writeVarint(out, this.#recordCount++);
    writeVarint(out, keyBytes);
    if (keys) out.writeRange(keys, keys.offsets[item], keys.offsets[item + 1]);
    writeVarint(out, valueBytes);
    out.writeRange(values, values.offsets[item], values.offsets[item + 1]);
    out.writeByte(0);
  }

  /** Nothing may be added afterwards. */
  finish(): DraftBatch[] {
    if (this.#recordCount > 0) this.#closeBatch(HEADER_BYTES);
    return this.#drafts;
  }

  #closeBatch(nextCapacityBytes: number): void {
    this.#drafts.push({ bytes: this.#out.usedBytes as Uint8Array<ArrayBuffer>, recordCount: this.#recordCount });
    this.#out = blankBatch(nextCapacityBytes);
    this.#recordCount = 0;
  }
}

/** The most that a record takes besides its key and value. */
const MAX_OTHER_BYTES = 13;

function blankBatch(capacityBytes: number): ByteList {
  const out = new ByteList(new Uint8Array(capacityBytes));
  out.lengthBytes = HEADER_BYTES;
  return out;
}

function writeVarint(out: ByteList, value: number): void {
  let rest = zigzag(value);
  for (; rest > 0x7f; rest >>>= 7) out.writeByte(rest & 0x7f | 0x80);
  out.writeByte(rest);
}
