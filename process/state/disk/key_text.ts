/**
 * The parts of the keys on disk. Each is text of a fixed length that sorts as its number does. Snapshots hold these keys,
 * so their form is stored.
 */
import { hashOfKeyIn } from "../../../log/mod.ts";
import { ByteList } from "../../../support/byte_list.ts";

export const HASH_CHARS = 6;
export const TIME_CHARS = 12;
/** It sorts after every character of a hash or a time. */
export const AFTER_ALL = "~";
/** A key belongs to one of so many groups, by its hash. Work that is too large for one commit is split between groups. */
export const KEY_GROUPS = 2 ** 16;

const FIRST_DIGIT = 48;
const SIGN = 1 << 31;
const bits = new DataView(new ArrayBuffer(8));
const scratch = new ByteList();

/** How the keys of one map are made. */
export interface KeyLayout {
  /** Where the hash of the step's key is. That hash picks the task that owns the entry. */
  readonly hashAt: number;
  /** Set if the keys end in a time. It is -1 if that time is negated, so that the latest comes first. */
  readonly timeSign?: 1 | -1;
}

/** A time, the hash of the step's key, and then whatever makes the entry unique. */
export const BY_TIME: KeyLayout = { hashAt: TIME_CHARS };
/** The hash of the step's key, and its JSON. */
export const BY_KEY: KeyLayout = { hashAt: 0 };
export const BY_KEY_THEN_TIME: KeyLayout = { hashAt: 0, timeSign: 1 };
export const BY_KEY_THEN_LATEST: KeyLayout = { hashAt: 0, timeSign: -1 };

export function hashOfJson(keyJson: string): number {
  scratch.clear();
  scratch.writeText(keyJson);
  return hashOfKeyIn(scratch.bytes, 0, scratch.lengthBytes);
}

export function keyGroupOf(hash: number): number {
  return hash >>> 15;
}

export function lowestHashOf(keyGroup: number): number {
  return keyGroup * 2 ** 15;
}

/** Writes 32 bits. */
export function hashText(word: number): string {
  return String.fromCharCode(
    FIRST_DIGIT + (word >>> 30),
    FIRST_DIGIT + (word >>> 24 & 63),
    FIRST_DIGIT + (word >>> 18 & 63),
    FIRST_DIGIT + (word >>> 12 & 63),
    FIRST_DIGIT + (word >>> 6 & 63),
    FIRST_DIGIT + (word & 63),
  );
}

export function hashIn(key: string, at: number): number {
  let word = 0;
  for (let digit = 0; digit < HASH_CHARS; digit++) word = word << 6 | key.charCodeAt(at + digit) - FIRST_DIGIT;
  return word;
}

/** The bits of a double sort as it does once the sign is flipped, and for a negative number all others too. */
export function timeText(timeMs: number): string {
  bits.setFloat64(0, timeMs + 0);
  const flip = bits.getInt32(0) >> 31;
  return hashText(bits.getInt32(0) ^ (flip | SIGN)) + hashText(bits.getInt32(4) ^ flip);
}

export function timeIn(key: string, at = 0): number {
  const high = hashIn(key, at);
  const flip = ~high >> 31;
  bits.setInt32(0, high ^ (flip | SIGN));
  bits.setInt32(4, hashIn(key, at + HASH_CHARS) ^ flip);
  return bits.getFloat64(0);
}

/** A step's key as the layouts have it. */
export function hashedKey(keyJson: string): string {
  return hashText(hashOfJson(keyJson)) + keyJson;
}

/** The time at the end of a key, if its layout has one there. */
export function lastTimeIn(key: string, { timeSign }: KeyLayout): number | undefined {
  return timeSign && timeSign * timeIn(key, key.length - TIME_CHARS);
}
