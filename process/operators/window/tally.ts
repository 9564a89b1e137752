import type { RecordCursor } from "../../../log/mod.ts";
import type { Row } from "../../api/columns.ts";
import type { Windows } from "../../api/windows.ts";
import type { EventScanner } from "../../decode/event_scanner.ts";
import { NO_TIME } from "../../formats/progress.ts";

interface Counts {
  startMs: number;
  endMs: number;
  /** By the scanner's number for a kind of event. */
  byLike: Int32Array;
  readonly likes: number[];
}

/** What a tally adds up for. */
export interface Counter {
  readonly windows: Windows;
  /** Of events that were on time. */
  addCounted(row: Row, startMs: number, count: number): void;
}

/**
 * Where all that a source feeds is one count by windows, this counts the events of the two newest windows with no row
 * or any other object for each. It takes only those about which nothing else has to be decided.
 */
export class Tally {
  /** Of the events taken since it was last reset. */
  highestMs = NO_TIME;
  /** Events from this time on are left to the ordinary way. So are those of windows that end by `closedByMs`. */
  limitMs = NO_TIME;
  closedByMs = Infinity;
  #rows: readonly Row[] = [];
  #older = noCounts();
  #newer = noCounts();

  constructor(
    private readonly scanner: EventScanner,
    private readonly timeField: number,
    private readonly counter: Counter,
  ) {}

  /** Returns whether it has counted the record. */
  take(record: RecordCursor): boolean {
    const { scanner } = this;
    const like = scanner.findLike(record.bytes, record.valueAt, record.valueAt + record.valueBytes, this.timeField);
    const { timeMs } = scanner;
    if (like < 0 || timeMs >= this.limitMs || timeMs > record.timestampMs || record.timestampMs < 0) return false;
    if (scanner.likes !== this.#rows) {
      this.flush();
      this.#rows = scanner.likes;
    }
    if (timeMs >= this.#newer.endMs) this.#moveOnTo(timeMs);
    const counts = timeMs >= this.#newer.startMs ? this.#newer : this.#older;
    if (timeMs < counts.startMs || timeMs >= counts.endMs || counts.endMs <= this.closedByMs) return false;

    if (like >= counts.byLike.length) {
      const longer = new Int32Array(2 * like + 1024);
      longer.set(counts.byLike);
      counts.byLike = longer;
    }
    if (counts.byLike[like]++ === 0) counts.likes.push(like);
    if (timeMs > this.highestMs) this.highestMs = timeMs;
    return true;
  }

  flush(): void {
    this.#hand(this.#older);
    this.#hand(this.#newer);
  }

  #moveOnTo(timeMs: number): void {
    this.#hand(this.#older);
    [this.#older, this.#newer] = [this.#newer, this.#older];
    this.#newer.startMs = this.counter.windows.startOf(timeMs);
    this.#newer.endMs = this.counter.windows.endOf(this.#newer.startMs);
  }

  #hand({ startMs, byLike, likes }: Counts): void {
    for (const like of likes) {
      this.counter.addCounted(this.#rows[like], startMs, byLike[like]);
      byLike[like] = 0;
    }
    likes.length = 0;
  }
}

function noCounts(): Counts {
  return { startMs: NO_TIME, endMs: NO_TIME, byLike: new Int32Array(), likes: [] };
}
