import { toBytes } from "../support/text.ts";

/** The partition that Java's producer picks for a key. Stored state depends on this never changing. */
export function partitionOfKey(key: Uint8Array, partitions: number): number {
  return (murmur2(key, key.length) & 0x7fffffff) % partitions;
}

const scratch = new Uint8Array(1024);

/** Its remainder by the number of partitions is the partition of that text's bytes. */
export function hashOfKeyText(text: string): number {
  let at = 0;
  while (at < text.length && at < scratch.length && text.charCodeAt(at) < 0x80) scratch[at] = text.charCodeAt(at++);
  return at === text.length ? murmur2(scratch, at) & 0x7fffffff : partitionOfKey(toBytes(text), 2 ** 31);
}

const SEED = 0x9747b28c;
const MULTIPLIER = 0x5bd1e995;

function murmur2(bytes: Uint8Array, length: number): number {
  const tailAt = length & ~3;
  let hash = SEED ^ length;
  for (let at = 0; at < tailAt; at += 4) {
    const word = Math.imul(bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24, MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ word >>> 24, MULTIPLIER);
  }
  if (tailAt < length) {
    for (let at = tailAt; at < length; at++) hash ^= bytes[at] << 8 * (at - tailAt);
    hash = Math.imul(hash, MULTIPLIER);
  }
  hash = Math.imul(hash ^ hash >>> 13, MULTIPLIER);
  return hash ^ hash >>> 15;
}
