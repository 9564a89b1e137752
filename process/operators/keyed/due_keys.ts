import sortedBtree from "sorted-btree";

export type Due = readonly [timeMs: number, keyId: string];

/** Keys, by the time at which each next has something due. Moving one leaves nothing behind, as it would in a heap. */
export class DueKeys {
  readonly #tree = new sortedBtree.default<Due, undefined>(
    undefined,
    (a, b) => a[0] - b[0] || (a[1] < b[1] ? -1 : a[1] > b[1] ? 1 : 0),
  );

  get first(): Due | undefined {
    return this.#tree.minKey();
  }

  /** Undefined stands for nothing due. */
  move(keyId: string, fromMs: number | undefined, toMs: number | undefined): void {
    if (fromMs === toMs) return;
    if (fromMs !== undefined) this.#tree.delete([fromMs, keyId]);
    if (toMs !== undefined) this.#tree.set([toMs, keyId], undefined);
  }
}
