import { zstdDecompressSync } from "node:zlib";
import { messageOf } from "../support/errors.ts";
import { CorruptDataError } from "./records/bytes.ts";
import { compressWithZstd } from "./records/compression.ts";

const SIZE_BYTES = 4;
/** Below this, compressing costs more time than the bytes are worth. */
const MIN_COMPRESSED_BYTES = 400;

/**
 * Binary content of an internal topic. It is stored as its size in four bytes, little-endian, and then the content,
 * which is compressed with zstd wherever that makes it shorter.
 */
export class Block {
  constructor(readonly packed: Uint8Array) {}

  static of(content: Uint8Array): Block {
    const compressed = content.length < MIN_COMPRESSED_BYTES ? content : compressWithZstd(content);
    const body = compressed.length < content.length ? compressed : content;
    const packed = new Uint8Array(SIZE_BYTES + body.length);
    new DataView(packed.buffer).setUint32(0, content.length, true);
    packed.set(body, SIZE_BYTES);
    return new Block(packed);
  }

  /** The size of the content, which is what memory and time follow. */
  get sizeBytes(): number {
    return new DataView(this.packed.buffer, this.packed.byteOffset).getUint32(0, true);
  }

  /** The caller may change what this returns. */
  content(): Uint8Array {
    const { sizeBytes } = this;
    const body = this.packed.subarray(SIZE_BYTES);
    if (body.length === sizeBytes) return body.slice();
    try {
      const content = zstdDecompressSync(body, { maxOutputLength: sizeBytes, chunkSize: sizeBytes + 64 });
      return new Uint8Array(content.buffer, content.byteOffset, content.length);
    } catch (error) {
      throw new CorruptDataError(`Cannot unpack a block: ${messageOf(error)}`);
    }
  }
}
