/** Numbers pairs of whole numbers from 0, as they are first seen. A slot holds a pair, and its number plus one. */
export class PairNumbers {
  #slots = new Int32Array(3 * 256);
  #mask = 255;
  #count = 0;

  numberOf(a: number, b: number): number {
    const at = this.#find(a, b);
    if (this.#slots[at + 2] > 0) return this.#slots[at + 2] - 1;
    this.#slots.set([a, b, ++this.#count], at);
    if (2 * this.#count > this.#mask) this.#grow();
    return this.#count - 1;
  }

  #find(a: number, b: number): number {
    const slots = this.#slots;
    for (let slot = Math.imul(Math.imul(a, 0x9e3779b1) ^ b, 0x85ebca6b) >>> 10;; slot++) {
      const at = 3 * (slot & this.#mask);
      if (slots[at + 2] === 0 || (slots[at] === a && slots[at + 1] === b)) return at;
    }
  }

  #grow(): void {
    const old = this.#slots;
    [this.#slots, this.#mask] = [new Int32Array(2 * old.length), 2 * this.#mask + 1];
    for (let at = 0; at < old.length; at += 3) {
      if (old[at + 2] > 0) this.#slots.set(old.subarray(at, at + 3), this.#find(old[at], old[at + 1]));
    }
  }
}
