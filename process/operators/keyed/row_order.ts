import { stateCell, type StatePart } from "../../../log/mod.ts";

/** Where the numbers of each turn begin. Rows of one time are emitted in these turns, in this order. */
const TURNS = { "timers": 0, "late timers": 2 ** 40, "events": 2 ** 51, "late": 2 ** 52 };

export type Turn = keyof typeof TURNS;

/**
 * Numbers a keyed step's rows, so that of two rows of one key and time the one that was emitted later has the higher
 * number. A row that is on time is numbered within its key, so its number does not depend on which keys share a task.
 */
export class RowOrder {
  /** Of the last row that was on time. */
  timeMs = NaN;
  #lateCount = 0;
  #turn: Turn = "timers";
  /** By key, within that turn of that time. No commit falls in the middle of a key's turn. */
  readonly #counts = new Map<string, number>();

  readonly state: StatePart<number> = stateCell(() => this.#lateCount, (count) => {
    // A task that takes over keys from several others is given the count of each.
    this.#lateCount = Math.max(this.#lateCount, count);
  });

  next(keyId: string, timeMs: number, turn: Turn): number {
    if (turn === "late" || turn === "late timers") return TURNS[turn] + ++this.#lateCount;
    if (timeMs !== this.timeMs || turn !== this.#turn) {
      this.timeMs = timeMs;
      this.#turn = turn;
      this.#counts.clear();
    }
    const count = (this.#counts.get(keyId) ?? 0) + 1;
    this.#counts.set(keyId, count);
    return TURNS[turn] + count;
  }

  /** For when the keys so far have had their turn. */
  forgetKeys(): void {
    this.#counts.clear();
  }
}
