import { stateCell, type StatePart } from "../../log/mod.ts";
import { NO_TIME } from "../formats/progress.ts";

const MINUTE_MS = 60_000;
const MAX_MARKS = 512;

/** Every event before the next mark's offset has a time before `beforeMs`. */
type Mark = [offset: number, beforeMs: number];

/**
 * Remembers, coarsely, how event time rose along a partition. Once retention has taken the oldest records, this is the
 * only way to tell from what time on the partition still has every event.
 */
export class RetainedTimes {
  #marks: Mark[] = [];
  /** Events that have left the log were all before this. */
  #lostBeforeMs = NO_TIME;
  #isAfterGap = false;
  #highestMs = NO_TIME;

  readonly state: StatePart<[Mark[], number, boolean]> = stateCell(
    () => [this.#marks, this.#lostBeforeMs, this.#isAfterGap],
    (stored) => {
      [this.#marks, this.#lostBeforeMs, this.#isAfterGap] = stored;
      this.#highestMs = Math.max(this.#lostBeforeMs, this.#marks.at(-1)?.[1] ?? NO_TIME);
    },
  );

  observe(offset: number, eventTimeMs: number): void {
    if (eventTimeMs < this.#highestMs && !this.#isAfterGap) return;
    this.#highestMs = Math.max(this.#highestMs, (Math.floor(eventTimeMs / MINUTE_MS) + 1) * MINUTE_MS);
    // Records that left unread have unknown times. The first one after them is the best guess.
    if (this.#isAfterGap) this.#lostBeforeMs = this.#highestMs;
    this.#isAfterGap = false;
    this.#marks.push([offset, this.#highestMs]);
    if (this.#marks.length > MAX_MARKS) this.#thinOut();
  }

  /** Notes that reading goes on after records that will never be read, or in another log. */
  noteGap(): void {
    this.forgetBefore(Infinity);
    this.#isAfterGap = true;
  }

  forgetBefore(startOffset: number): void {
    this.#lostBeforeMs = this.wholeFromMs(startOffset);
    this.#marks = this.#marks.filter(([offset]) => offset >= startOffset);
  }

  /** The time from which a partition that now begins at `startOffset` holds every event that it ever did. */
  wholeFromMs(startOffset: number): number {
    return Math.max(this.#lostBeforeMs, this.#marks.findLast(([offset]) => offset < startOffset)?.[1] ?? NO_TIME);
  }

  /** Joins neighbours into ever longer periods. That errs only towards refusing a replay. */
  #thinOut(): void {
    for (let periodMs = 2 * MINUTE_MS; this.#marks.length > MAX_MARKS / 2; periodMs *= 2) {
      const periods = Map.groupBy(this.#marks, ([, beforeMs]) => Math.ceil(beforeMs / periodMs));
      this.#marks = [...periods.values()].map((marks) => [marks[0][0], marks.at(-1)![1]]);
    }
  }
}
