const MIN_SLOTS = 16;

/** Numbers pairs of whole numbers from 0, as they are first seen. A slot holds a pair, and its number plus one. */
export class PairNumbers {
  #slots = new Int32Array(3 * MIN_SLOTS);
  #mask = MIN_SLOTS - 1;
  #count = 0;

  get size(): number {
    return this.#count;
  }

  /** Returns -1 for a pair that has no number. */
  find(a: number, b: number): number {
    return this.#slots[this.#find(a, b) + 2] - 1;
  }

  numberOf(a: number, b: number): number {
    const at = this.#find(a, b);
    if (this.#slots[at + 2] > 0) return this.#slots[at + 2] - 1;
    this.#put(at, a, b, ++this.#count);
    if (2 * this.#count > this.#mask) this.#grow();
    return this.#count - 1;
  }

  /** Forgets all pairs. It keeps its room if they took much of that, as the next ones are likely to. */
  clear(): void {
    this.#slots = 8 * this.#count > this.#mask ? this.#slots.fill(0) : new Int32Array(3 * MIN_SLOTS);
    this.#mask = this.#slots.length / 3 - 1 | 0;
    this.#count = 0;
  }

  #find(a: number, b: number): number {
    const slots = this.#slots;
    const hash = Math.imul(Math.imul(a, 0x9e3779b1) ^ b, 0x85ebca6b);
    for (let slot = (hash ^ hash >>> 15) & this.#mask;; slot++) {
      const at = 3 * (slot & this.#mask);
      if (slots[at + 2] === 0 || (slots[at] === a && slots[at + 1] === b)) return at;
    }
  }

  #put(at: number, a: number, b: number, numberPlusOne: number): void {
    this.#slots[at] = a;
    this.#slots[at + 1] = b;
    this.#slots[at + 2] = numberPlusOne;
  }

  #grow(): void {
    const old = this.#slots;
    [this.#slots, this.#mask] = [new Int32Array(2 * old.length), 2 * this.#mask + 1];
    for (let at = 0; at < old.length; at += 3) {
      if (old[at + 2] > 0) this.#put(this.#find(old[at], old[at + 1]), old[at], old[at + 1], old[at + 2]);
    }
  }
}
