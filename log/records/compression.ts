import { Buffer } from "node:buffer";
import { constants, gunzipSync, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { lz4Decompress, snappyDecompress } from "@platformatic/wasm-utils/bundled";
import { messageOf } from "../../support/errors.ts";
import { concatBytes } from "../../support/text.ts";
import { ByteReader, CorruptDataError } from "./bytes.ts";

const MAX_UNPACKED_BYTES = 256 * 1024 * 1024;
const XERIAL_MAGIC = [0x82, ...Array.from("SNAPPY\0", (letter) => letter.charCodeAt(0))];
const XERIAL_HEADER_BYTES = 16;
/** Snappy's longest copy is 64 bytes, written in 3. */
const MAX_SNAPPY_RATIO = 22;

export const ZSTD_CODEC = 4;
const FASTEST = { [constants.ZSTD_c_compressionLevel]: 1 };

const CODECS: Record<number, { name: string; unpack(packed: Buffer): Uint8Array }> = {
  1: { name: "gzip", unpack: (packed) => gunzipSync(packed, { maxOutputLength: MAX_UNPACKED_BYTES }) },
  2: { name: "snappy", unpack: unpackSnappy },
  3: { name: "lz4", unpack: lz4Decompress },
  [ZSTD_CODEC]: {
    name: "zstd",
    unpack: (packed) => zstdDecompressSync(packed, { maxOutputLength: MAX_UNPACKED_BYTES }),
  },
};

export function compressWithZstd(content: Uint8Array): Uint8Array {
  return zstdCompressSync(content, { params: FASTEST, chunkSize: Math.max(1024, content.length >> 2) });
}

/** `codec` is the number in a batch's attributes. */
export function decompress(codec: number, packed: Uint8Array): Uint8Array {
  if (codec === 0) return packed;
  if (!(codec in CODECS)) throw new CorruptDataError(`Cannot unpack a record batch: codec ${codec} is unknown`);
  try {
    return CODECS[codec].unpack(asBuffer(packed));
  } catch (error) {
    throw new CorruptDataError(`Cannot unpack a ${CODECS[codec].name} record batch: ${messageOf(error)}`);
  }
}

/** Java frames its blocks the way xerial's library does; librdkafka writes one bare block. */
function unpackSnappy(packed: Uint8Array): Uint8Array {
  if (!XERIAL_MAGIC.every((byte, at) => packed[at] === byte)) return unpackSnappyBlock(packed);
  const reader = new ByteReader(packed);
  reader.skip(XERIAL_HEADER_BYTES);
  const blocks: Uint8Array[] = [];
  while (reader.remainingBytes > 0) blocks.push(unpackSnappyBlock(reader.raw(reader.int32())));
  return concatBytes(blocks);
}

function unpackSnappyBlock(block: Uint8Array): Uint8Array {
  // The decoder allocates what the block claims before it reads on.
  const claimedBytes = new ByteReader(block).unsignedVarint();
  if (claimedBytes > block.length * MAX_SNAPPY_RATIO) throw new Error(`it claims to hold ${claimedBytes} bytes`);
  return snappyDecompress(asBuffer(block));
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
