import { withRoom } from "../../support/arrays.ts";
import { ByteList, type ByteSource } from "../../support/byte_list.ts";

/** Its offset, its hash and its slots, with room to grow. */
export const BYTES_A_KEY = 28;
/** It differs from run to run, so that nobody can prepare keys that collide. No order depends on it. */
const SEED = crypto.getRandomValues(new Int32Array(1))[0];

/** Numbers byte strings from 0, as they are first seen. */
export class KeyTable {
  readonly keys: ByteList = new ByteList();
  #hashes: Int32Array = new Int32Array(8);
  /** A slot holds a key's number plus one. */
  #slots = new Int32Array(16);

  get size(): number {
    return this.keys.size;
  }

  get sizeBytes(): number {
    return this.keys.lengthBytes + BYTES_A_KEY * this.size;
  }

  /** Whether most of it is keys that are of no more use, if those in use take that much. */
  isWasteful(usedBytes: number): boolean {
    return this.sizeBytes > 2 * usedBytes + 4096;
  }

  numberOfItem(list: ByteList, item: number): number {
    return this.numberOf(list, list.offsets[item], list.offsets[item + 1]);
  }

  numberOf(source: ByteSource, from: number, to: number): number {
    const hash = hashOf(source, from, to);
    const slots = this.#slots;
    const mask = slots.length - 1;
    let slot = hash & mask;
    for (; slots[slot] !== 0; slot = slot + 1 & mask) {
      const key = slots[slot] - 1;
      if (this.#hashes[key] === hash && this.#equals(key, source, from, to)) return key;
    }
    this.keys.writeRange(source, from, to);
    const key = this.keys.close();
    if (key === this.#hashes.length) this.#hashes = withRoom(this.#hashes, key + 1);
    this.#hashes[key] = hash;
    slots[slot] = key + 1;
    if (2 * key > mask) this.#grow();
    return key;
  }

  #equals(key: number, source: ByteSource, from: number, to: number): boolean {
    const { view, bytes, offsets } = this.keys;
    let at = offsets[key];
    if (offsets[key + 1] - at !== to - from) return false;
    for (; from + 4 <= to; from += 4, at += 4) {
      if (view.getInt32(at, true) !== source.view.getInt32(from, true)) return false;
    }
    while (from < to) if (bytes[at++] !== source.bytes[from++]) return false;
    return true;
  }

  #grow(): void {
    const slots = this.#slots = new Int32Array(2 * this.#slots.length);
    const mask = slots.length - 1;
    for (let key = 0; key < this.size; key++) {
      let slot = this.#hashes[key] & mask;
      while (slots[slot] !== 0) slot = slot + 1 & mask;
      slots[slot] = key + 1;
    }
  }
}

function hashOf({ view, bytes }: ByteSource, from: number, to: number): number {
  let hash = SEED;
  for (; from + 4 <= to; from += 4) {
    hash = Math.imul(hash ^ view.getInt32(from, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  while (from < to) hash = Math.imul(hash ^ bytes[from++], 0x01000193);
  hash = Math.imul(hash ^ hash >>> 16, 0x85ebca6b);
  return hash ^ hash >>> 13;
}
