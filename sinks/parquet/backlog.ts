import { type Chunk, holdsBlock, recordsOf } from "../../log/mod.ts";
import { labelOf } from "../../process/formats/parquet_rows.ts";
import type { Clock } from "../../support/clock.ts";

/** Each is a file, and an action in one Delta commit. */
const MAX_HOURS = 5000;

export interface RollSettings {
  /** The size of a range's rows as text, which bounds the sink's memory. */
  readonly rollBytes: number;
  /** How long a row waits for its file. */
  readonly rollMs: number;
}

/** Measures the rows that are waiting for a file. They stay in the log, and are read again when it is time. */
export class Backlog {
  /** On the monotonic clock. Infinite while there are no rows. */
  dueMs = Infinity;
  #sizeBytes = 0;
  #isCaughtUp = false;
  readonly #hours = new Set<number>();

  constructor(private readonly settings: RollSettings, private readonly clock: Clock) {}

  get hasRows(): boolean {
    return this.#sizeBytes > 0;
  }

  get isFull(): boolean {
    return this.#sizeBytes >= this.settings.rollBytes || this.#hours.size >= MAX_HOURS;
  }

  get isCaughtUp(): boolean {
    return this.#isCaughtUp;
  }

  /** Rows that are overdue wait for those behind them, or catching up would make a file of each fetch. */
  get shouldRoll(): boolean {
    return this.isFull || (this.#isCaughtUp && this.clock.monotonicMs() >= this.dueMs);
  }

  /** If it gets full, it stops short and returns the offset to go on from. */
  add({ batches, fromOffset, nextOffset, stableOffset }: Chunk): number | undefined {
    for (const record of recordsOf(batches, fromOffset)) {
      // By the record's own time, so that restarts cannot put a file off for ever.
      const waitedMs = Math.max(0, this.clock.nowMs() - record.timestampMs);
      if (!this.hasRows) this.dueMs = this.clock.monotonicMs() + this.settings.rollMs - waitedMs;
      const { hour, wholeChars } = labelOf(record);
      this.#sizeBytes += wholeChars;
      this.#hours.add(hour);
      // An older release reads a range to the end of a record batch, so one may end only after what that cannot read.
      if (this.isFull && holdsBlock(record)) return record.offset + 1;
    }
    this.#isCaughtUp = nextOffset >= stableOffset;
  }
}
