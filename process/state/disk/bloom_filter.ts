/** A Bloom filter says of nearly every key that a file lacks that it is not there, so that the file need not be read. */
import { type KeyLayout, TIME_CHARS } from "./key_text.ts";

/** With these, about one absent key in a hundred gets through. */
const BITS_A_KEY = 10;
const PROBES = 5;

/** It leaves out a time at the end of the key, so that the filter also answers for all times of a step's key. */
export function filterHashOf(key: string, { timeSign }: KeyLayout): number {
  let hash = 0x811c9dc5 | 0;
  const length = timeSign ? key.length - TIME_CHARS : key.length;
  for (let at = 0; at < length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  hash = Math.imul(hash ^ hash >>> 16, 0x85ebca6b);
  return hash ^ hash >>> 13;
}

export function filterOf(hashes: readonly number[]): Uint8Array {
  const filter = new Uint8Array(Math.ceil(hashes.length * BITS_A_KEY / 8));
  for (const hash of hashes) {
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = bitOf(filter, hash, probe);
      filter[bit >>> 3] |= 1 << (bit & 7);
    }
  }
  return filter;
}

export function mayHold(filter: Uint8Array, hash: number): boolean {
  for (let probe = 0; probe < PROBES; probe++) {
    const bit = bitOf(filter, hash, probe);
    if ((filter[bit >>> 3] & 1 << (bit & 7)) === 0) return false;
  }
  return true;
}

function bitOf(filter: Uint8Array, hash: number, probe: number): number {
  return (hash + Math.imul(probe, hash >>> 17 | hash << 15) & 0x7fffffff) % (8 * filter.length);
}
