import { crc32c as plainCrc32c } from "@platformatic/wasm-utils/bundled";
import { CRC_FOLD_WASM } from "./crc_fold_wasm.ts";

interface Folder {
  readonly memory: WebAssembly.Memory;
  readonly TAIL_BYTES: WebAssembly.Global;
  readonly BLOCK_BYTES: WebAssembly.Global;
  foldBlock(lengthBytes: number): void;
  foldTail(): void;
}

const folder = new WebAssembly.Instance(new WebAssembly.Module(Uint8Array.fromBase64(CRC_FOLD_WASM)))
  .exports as unknown as Folder;
const [memory, firstWords] = [new Uint8Array(folder.memory.buffer), new Int32Array(folder.memory.buffer)];
const [TAIL_BYTES, BLOCK_BYTES]: number[] = [folder.TAIL_BYTES.value, folder.BLOCK_BYTES.value];

/** The library goes byte by byte, so a long input is first folded into a short one that has the same CRC. */
export function crc32c(bytes: Uint8Array): number {
  const tailAt = (bytes.length - TAIL_BYTES) & ~15;
  if (tailAt < 1024) return plainCrc32c(bytes);
  memory.fill(0, 0, TAIL_BYTES);
  for (let at = 0; at < tailAt; at += BLOCK_BYTES) {
    const block = bytes.subarray(at, Math.min(at + BLOCK_BYTES, tailAt));
    memory.set(block, TAIL_BYTES);
    // A CRC begins by inverting the first four bytes. That is done here, and undone below for the library.
    if (at === 0) firstWords[TAIL_BYTES / 4] ^= -1;
    folder.foldBlock(block.length);
  }
  memory.set(bytes.subarray(tailAt, tailAt + TAIL_BYTES), TAIL_BYTES);
  folder.foldTail();
  memory.set(bytes.subarray(tailAt + TAIL_BYTES), TAIL_BYTES);
  firstWords[0] ^= -1;
  return plainCrc32c(memory.subarray(0, bytes.length - tailAt));
}
