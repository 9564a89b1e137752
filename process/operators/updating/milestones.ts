import { stateCell, type StatePart } from "../../../log/mod.ts";
import { NO_TIME } from "../../formats/progress.ts";

const MAX_MILESTONES = 64;

/**
 * The starts of some of the windows that a step holds, spread over all of them. The step forgets only up to one of these. So a
 * watermark that has run ahead by mistake does not make it refuse the windows in between, which it never had.
 */
export class Milestones {
  /** A task that takes over keys from several others is given the list of each. */
  readonly state: StatePart<number[]> = stateCell(
    () => [...this.#startsMs],
    (stored) => stored.forEach((one) => this.note(one)),
  );
  readonly #startsMs: number[] = [];

  note(startMs: number): void {
    const all = this.#startsMs;
    const at = all.findLastIndex((otherMs) => otherMs <= startMs);
    if (all[at] === startMs) return;
    all.splice(at + 1, 0, startMs);
    if (all.length <= MAX_MILESTONES) return;
    let closest = 1;
    for (let at = 2; at < all.length - 1; at++) {
      if (all[at + 1] - all[at - 1] < all[closest + 1] - all[closest - 1]) closest = at;
    }
    all.splice(closest, 1);
  }

  /** Removes those before that time, and returns the last of them. */
  takeBefore(timeMs: number): number {
    return this.#startsMs.splice(0, this.#startsMs.findLastIndex((startMs) => startMs < timeMs) + 1).at(-1) ?? NO_TIME;
  }
}
