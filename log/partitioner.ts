/** The partition that Java's producer picks for a key. Stored state depends on this never changing. */
export function partitionOfKey(key: Uint8Array, partitions: number): number {
  return partitionOfKeyIn(key, 0, key.length, partitions);
}

/** As `partitionOfKey`, for a key that lies among other bytes. */
export function partitionOfKeyIn(bytes: Uint8Array, from: number, to: number, partitions: number): number {
  return partitions === 1 ? 0 : hashOfKeyIn(bytes, from, to) % partitions;
}

/** A key's partition is what remains when this is divided by their number. It has 31 bits. */
export function hashOfKeyIn(bytes: Uint8Array, from: number, to: number): number {
  return murmur2(bytes, from, to) & 0x7fffffff;
}

const SEED = 0x9747b28c;
const MULTIPLIER = 0x5bd1e995;

function murmur2(bytes: Uint8Array, from: number, to: number): number {
  const tailAt = from + (to - from & ~3);
  let hash = SEED ^ to - from;
  for (let at = from; at < tailAt; at += 4) {
    const word = Math.imul(bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24, MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ word >>> 24, MULTIPLIER);
  }
  if (tailAt < to) {
    for (let at = tailAt; at < to; at++) hash ^= bytes[at] << 8 * (at - tailAt);
    hash = Math.imul(hash, MULTIPLIER);
  }
  hash = Math.imul(hash ^ hash >>> 13, MULTIPLIER);
  return hash ^ hash >>> 15;
}
