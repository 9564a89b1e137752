/** A small seeded generator (a Weyl sequence through an integer hash), so that a failure can be run again. */
export class Random {
  constructor(seed) {
    this.state = Math.imul(seed + 1, 0x2c1b3c6d);
  }

  next = () => {
    let bits = this.state = (this.state + 0x9e3779b9) | 0;
    bits = Math.imul(bits ^ bits >>> 16, 0x21f0aaad);
    bits = Math.imul(bits ^ bits >>> 15, 0x735a2d97);
    return ((bits ^ bits >>> 15) >>> 0) / 2 ** 32;
  };

  /** Both ends included. */
  between(low, high) {
    return low + Math.floor(this.next() * (high - low + 1));
  }

  chance(probability) {
    return this.next() < probability;
  }

  pick(items) {
    return items[this.between(0, items.length - 1)];
  }
}
