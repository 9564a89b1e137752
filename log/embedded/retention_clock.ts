import type { Clock } from "../../support/clock.ts";
import type { Database } from "./database.ts";

const FORMAT = 1;
/** The note is kept among the positions, under a topic that cannot exist. */
const READER = "tidemark-retention-clock";
/** A wall clock that is no further ahead than this is believed at once. It covers a restart. */
const TOLERANCE_MS = 5 * 60_000;
const MAX_DOUBT_MS = 86_400_000;

interface Note {
  readonly timeMs: number;
  /** For how long, while running, the wall clock has been further ahead. */
  readonly doubtedMs: number;
}

/**
 * The time by which records expire. A wall clock that is set wrong looks just like a long stop. So after either, this
 * runs on from where it stood, and catches up only once the wall clock has held for a day, or for the retention period.
 */
export class RetentionClock {
  #note: Note | undefined;
  #readAtMs: number;

  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
    private readonly retentionMs: number,
  ) {
    this.#readAtMs = clock.monotonicMs();
  }

  /** This must come before the process stores a record, as the newest one stands in for a note that is missing. */
  async load(): Promise<void> {
    const { database } = this;
    this.#note = await database.read((): Note => {
      const stored = database.get<{ note: string }>("select note from positions where reader = ?", READER);
      if (stored) return JSON.parse(stored.note);
      const newest = database.get<{ time_ms: number }>("select time_ms from batches order by rowid desc limit 1");
      return { timeMs: newest?.time_ms ?? this.clock.nowMs(), doubtedMs: 0 };
    });
    // `status` must work on a full disk.
    await this.advance().catch(() => {});
  }

  async advance(): Promise<number> {
    const { database, clock } = this;
    const elapsedMs = clock.monotonicMs() - this.#readAtMs;
    this.#readAtMs += elapsedMs;
    const steady = { timeMs: this.#note!.timeMs + elapsedMs, doubtedMs: this.#note!.doubtedMs + elapsedMs };
    const isBelieved = clock.nowMs() <= steady.timeMs + TOLERANCE_MS ||
      steady.doubtedMs >= Math.min(this.retentionMs, MAX_DOUBT_MS);
    const note = this.#note = isBelieved ? { timeMs: clock.nowMs(), doubtedMs: 0 } : steady;
    await database.write("advisory", () =>
      database.run(
        "insert into positions values (?, '', 0, 0, ?) on conflict do update set note = excluded.note",
        READER,
        JSON.stringify({ format: FORMAT, ...note }),
      ));
    return note.timeMs;
  }
}
