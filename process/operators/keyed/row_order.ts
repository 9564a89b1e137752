import { stateCell, type StatePart } from "../../../log/mod.ts";

/** Where the numbers of each turn begin. Rows of one time are emitted in these turns, in this order. */
const TURNS = { "timers": 0, "late timers": 2 ** 40, "events": 2 ** 51, "late": 2 ** 52 };

export type Turn = keyof typeof TURNS;

/**
 * Numbers a keyed step's rows, so that of two rows of one key and time the one that was emitted later has the higher
 * number. A row that is on time is numbered within its key, so its number does not depend on which keys share a task.
 */
export class RowOrder {
  #lateCount = 0;
  #timeMs = NaN;
  #turn: Turn = "timers";
  /** By key, within that turn of that time. No commit falls in the middle of one. */
  readonly #counts = new Map<string, number>();

  readonly state: StatePart<number> = stateCell(() => this.#lateCount, (count) => this.#lateCount = count);

  next(keyId: string, timeMs: number, turn: Turn): number {
    if (turn === "late" || turn === "late timers") return TURNS[turn] + ++this.#lateCount;
    if (timeMs !== this.#timeMs || turn !== this.#turn) {
      this.#timeMs = timeMs;
      this.#turn = turn;
      this.#counts.clear();
    }
    const count = (this.#counts.get(keyId) ?? 0) + 1;
    this.#counts.set(keyId, count);
    return TURNS[turn] + count;
  }
}
