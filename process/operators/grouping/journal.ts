import type { Block } from "../../../log/mod.ts";

/**
 * What an operator has taken since its last commit: blocks as they came, and watermarks. Taking those again restores it,
 * so the changelog gets what the events added to an accumulator, and not the whole of one.
 */
export class Journal {
  #entries: (Block | number)[] = [];

  addBlock(block: Block): void {
    this.#entries.push(block);
  }

  addWatermark(watermarkMs: number): void {
    if (typeof this.#entries.at(-1) === "number") this.#entries.pop();
    this.#entries.push(watermarkMs);
  }

  take(): (Block | number)[] {
    return this.#entries.splice(0);
  }
}
