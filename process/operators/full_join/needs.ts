const MAX_NEEDS = 64;

/** Right events from `fromMs` on are needed until the watermark has passed `dueMs`. */
export type Need = readonly [dueMs: number, fromMs: number];

/** How far back the undecided left events reach, whose intervals may have any length. It errs towards keeping more. */
export class Needs {
  /** Both times rise from each to the next, so none makes another needless. */
  all: Need[] = [];

  add(need: Need): void {
    const [dueMs, fromMs] = need;
    if (this.all.some((other) => other[0] >= dueMs && other[1] <= fromMs)) return;
    const all = this.all = this.all.filter((other) => other[0] > dueMs || other[1] < fromMs);
    all.splice(all.findLastIndex((other) => other[0] < dueMs) + 1, 0, need);
    if (all.length <= MAX_NEEDS) return;
    let closest = 0;
    for (let at = 1; at < all.length - 1; at++) {
      if (all[at + 1][1] - all[at][1] < all[closest + 1][1] - all[closest][1]) closest = at;
    }
    all.splice(closest, 2, [all[closest + 1][0], all[closest][1]]);
  }

  get earliestMs(): number {
    return this.all[0]?.[1] ?? Infinity;
  }

  dropBefore(watermarkMs: number): void {
    this.all = this.all.filter(([dueMs]) => dueMs >= watermarkMs);
  }
}
