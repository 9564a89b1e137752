import { gunzipSync, inflateRawSync, inflateSync, zstdDecompressSync } from "node:zlib";
// @ts-types="@types/snappyjs"
import snappy from "snappyjs";
import { messageOf, quote } from "../support/errors.ts";
import { concatBytes } from "../support/text.ts";
import { Refusal } from "./refusal.ts";

export const MAX_UNPACKED_BYTES = 64 * 1024 * 1024;
/** Each zstd frame costs a decoder of its own. */
const MAX_FRAMES = 2048;
const SNAPPY_STREAM = "ff060000734e61507059";
const TOO_LARGE = /larger than|too big|too large|memory limit/i;

type Unpack = (packed: Uint8Array, maxOutputLength: number) => Uint8Array;

const gunzip: Unpack = (packed, maxOutputLength) => gunzipSync(packed, { maxOutputLength });
const CODINGS = new Map<string, Unpack>([
  ["gzip", gunzip],
  ["x-gzip", gunzip],
  ["deflate", inflate],
  ["zstd", unpackZstd],
  ["snappy", unpackSnappy],
  ["x-snappy-framed", unpackSnappy],
]);

/** Stops at the limit, so a bomb costs no more than an honest body of that size. */
export function unpack(body: Uint8Array, contentEncoding: string | null, maxBytes: number): Uint8Array {
  const coding = contentEncoding?.toLowerCase() || "identity";
  if (coding === "identity" || body.length === 0) return body;
  const unpackWith = CODINGS.get(coding);
  if (!unpackWith) {
    const accepted = "gzip, deflate, zstd, snappy";
    throw new Refusal(415, `The Content-Encoding ${quote(coding)} is not one of ${accepted}.`, {
      "accept-encoding": accepted,
    });
  }
  try {
    return unpackWith(body, maxBytes);
  } catch (error) {
    if (!TOO_LARGE.test(messageOf(error))) throw new Refusal(400, `The body is not ${coding}: ${messageOf(error)}.`);
    throw new Refusal(413, `The body is over the limit of ${MAX_UNPACKED_BYTES / 1024 / 1024} MiB once unpacked.`);
  }
}

/** HTTP's deflate is zlib's format, but some senders leave out its header. */
function inflate(packed: Uint8Array, maxOutputLength: number): Uint8Array {
  const hasHeader = packed[0] % 16 === 8 && (packed[0] * 256 + packed[1]) % 31 === 0;
  return (hasHeader ? inflateSync : inflateRawSync)(packed, { maxOutputLength });
}

/** The runtime reads one frame and says nothing if it is cut short. Only then does it take the byte that is added here. */
function unpackZstd(packed: Uint8Array, maxBytes: number): Uint8Array {
  const padded = concatBytes([packed, new Uint8Array(1)]);
  return unpackFrames(packed.length, maxBytes, (at, maxOutputLength) => {
    const { buffer, engine } = zstdDecompressSync(
      padded.subarray(at),
      { maxOutputLength, info: true } as object,
    ) as unknown as {
      buffer: Uint8Array;
      engine: { bytesWritten: number };
    };
    return [buffer, engine.bytesWritten];
  });
}

/** Log shippers send one bare block. Command-line tools write a stream of chunks, each with a type and a length. */
function unpackSnappy(packed: Uint8Array, maxBytes: number): Uint8Array {
  if (packed.subarray(0, SNAPPY_STREAM.length / 2).toHex() !== SNAPPY_STREAM) {
    return snappy.uncompress(packed, maxBytes);
  }
  return unpackFrames(packed.length, maxBytes, (at, roomBytes) => {
    const [type, length] = [packed[at], 4 + (packed[at + 1] | packed[at + 2] << 8 | packed[at + 3] << 16)];
    // After a checksum.
    const data = packed.subarray(at + 8, at + length);
    if (type > 1 && type < 0x80) throw new Error(`it has a chunk of type ${type}`);
    return [type === 0 ? snappy.uncompress(data, roomBytes) : type === 1 ? data : new Uint8Array(), length];
  });
}

function unpackFrames(
  packedBytes: number,
  maxBytes: number,
  unpackFrame: (at: number, roomBytes: number) => [unpacked: Uint8Array, frameBytes: number],
): Uint8Array {
  const frames: Uint8Array[] = [];
  for (let at = 0, roomBytes = maxBytes; at < packedBytes;) {
    if (frames.length >= MAX_FRAMES) throw new Error(`it has more than the limit of ${MAX_FRAMES} frames`);
    const [unpacked, frameBytes] = unpackFrame(at, Math.max(1, roomBytes));
    if ((at += frameBytes) > packedBytes) throw new Error("it is cut short");
    if ((roomBytes -= unpacked.length) < 0) throw new Error("it is too large");
    frames.push(unpacked);
  }
  return frames.length === 1 ? frames[0] : concatBytes(frames);
}
