/**
 * Reads a socket straight into one buffer for each answer. Large buffers are used again, since memory that is new to the
 * process costs several times as much to fill.
 */
import { Buffer } from "node:buffer";

const MIB = 1024 * 1024;
const MIN_POOLED_BYTES = 128 * 1024;
const MAX_SPARE_BYTES = 12 * MIB;
/** More than any fetch. It is what another protocol's first bytes look like as a size. */
const MAX_FRAME_BYTES = 256 * MIB;

const spare: ArrayBufferLike[] = [];
const lent = new WeakSet<ArrayBufferLike>();

/** Nothing may look at any part of that answer afterwards. One that is never given back is simply collected. */
export function giveBack({ buffer }: Uint8Array): void {
  if (!lent.delete(buffer)) return;
  spare.push(buffer);
  while (spare.reduce((sum, { byteLength }) => sum + byteLength, 0) > MAX_SPARE_BYTES) spare.shift();
}

function borrow(sizeBytes: number): Buffer {
  const at = spare.findLastIndex(({ byteLength }) => byteLength >= sizeBytes && byteLength <= sizeBytes + 2 * MIB);
  const buffer = at < 0 ? new ArrayBuffer(MIB * Math.ceil(sizeBytes / MIB)) : spare.splice(at, 1)[0];
  lent.add(buffer);
  return Buffer.from(buffer, 0, sizeBytes);
}

/** A socket's `onread` option. A frame has its size in front, and is undefined if that cannot be one. */
export function frameReader(
  onFrame: (frame: Buffer | undefined) => void,
): { buffer(): Buffer; callback(count: number): boolean } {
  const head = Buffer.alloc(4);
  let [filling, filledBytes]: [Buffer, number] = [head, 0];
  return {
    buffer: () => filling.subarray(filledBytes),
    callback(count) {
      filledBytes += count;
      if (filledBytes < filling.length) return true;
      const [filled, sizeBytes] = [filling, head.length + head.readUInt32BE()];
      [filling, filledBytes] = [head, 0];
      if (filled !== head || sizeBytes === head.length) onFrame(filled === head ? Buffer.from(head) : filled);
      else if (sizeBytes > MAX_FRAME_BYTES) onFrame(undefined);
      else {
        filling = sizeBytes < MIN_POOLED_BYTES ? Buffer.allocUnsafe(sizeBytes) : borrow(sizeBytes);
        filledBytes = head.copy(filling);
      }
      return true;
    },
  };
}
