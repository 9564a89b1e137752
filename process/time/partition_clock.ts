import { stateCell, type StatePart } from "../../log/mod.ts";
import { NO_TIME, type Progress } from "../formats/progress.ts";

/** Event time in one source partition. It moves record by record, or when the partition is found quiet. */
export class PartitionClock {
  #timeMs = NO_TIME;
  #latestEventTimeMs = NO_TIME;
  #latestWallTimeMs = NO_TIME;

  readonly state: StatePart<number[]> = stateCell(
    () => [this.#timeMs, this.#latestEventTimeMs, this.#latestWallTimeMs],
    (stored) => [this.#timeMs, this.#latestEventTimeMs, this.#latestWallTimeMs] = stored,
  );

  constructor(private readonly latenessMs: number) {}

  get timeMs(): number {
    return this.#timeMs;
  }

  get watermarkMs(): number {
    const watermarkMs = this.#timeMs - this.latenessMs;
    return watermarkMs > NO_TIME ? watermarkMs : NO_TIME;
  }

  get latest(): Progress["latest"] {
    if (this.#latestEventTimeMs === NO_TIME) return undefined;
    return { eventTimeMs: this.#latestEventTimeMs, wallTimeMs: this.#latestWallTimeMs };
  }

  /** An event counts for no later than its receipt, so a device whose clock is ahead closes nobody's window. A receipt that is unknown is NaN. */
  observe(eventTimeMs: number, receiptMs: number, nowMs: number): void {
    this.raise(receiptMs < eventTimeMs ? receiptMs : eventTimeMs);
    this.#latestEventTimeMs = this.#timeMs;
    this.#latestWallTimeMs = nowMs;
  }

  rewind(timeMs: number): void {
    this.#timeMs = Math.min(this.#timeMs, timeMs);
    this.#latestEventTimeMs = Math.min(this.#latestEventTimeMs, timeMs);
  }

  raise(timeMs: number): void {
    if (timeMs > this.#timeMs) this.#timeMs = timeMs;
  }
}
