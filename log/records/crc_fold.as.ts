/**
 * AssemblyScript, which `scripts/dev/build_wasm.ts` compiles to `crc_fold_wasm.ts`.
 *
 * x^209 + x^144 + x^54 + x^39 + x^14 + 1 is a multiple of CRC-32C's polynomial, and stays one with x^128 for x. So
 * a word of 16 bytes can be cleared by adding it to five later ones, and the CRC is as it was.
 */

export const TAIL_BYTES: u32 = 16 * 209;
export const BLOCK_BYTES: u32 = 16 * 1024;

/** Memory holds the last words that were folded, and then a block. */
export function foldBlock(lengthBytes: u32): void {
  for (let at: u32 = 0; at < lengthBytes; at += 16) v128.store(at, withEarlier(at), TAIL_BYTES);
  memory.copy(0, lengthBytes, TAIL_BYTES);
}

/** The last words take from the earlier ones and give nothing on. They end up at the start of memory. */
export function foldTail(): void {
  for (let at: u32 = 0; at < TAIL_BYTES; at += 16) {
    v128.store(at, withEarlier(at));
    v128.store(at, i32x4.splat(0), TAIL_BYTES);
  }
}

function withEarlier(at: u32): v128 {
  const far = v128.xor(v128.xor(v128.load(at), v128.load(at, 16 * 14)), v128.load(at, 16 * 39));
  return v128.xor(v128.xor(far, v128.load(at, 16 * 54)), v128.xor(v128.load(at, 16 * 144), v128.load(at, TAIL_BYTES)));
}
