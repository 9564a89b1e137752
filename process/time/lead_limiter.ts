import { NO_TIME, type Progress } from "../formats/progress.ts";

/** How far a task may run ahead of another, in event time. */
const MAX_LEAD_MS = 15 * 60_000;
/** It may read so many records beyond that, ahead of a partition that has caught up. A sparse backlog is then not slowed. */
const MAX_LEAD_RECORDS = 20_000;
/** A task with a backlog that does not move for this long has failed. */
const MAX_STALL_MS = 5 * 60_000;
const PATIENCE_IN_QUIET_PERIODS = 3;
const SPARE_PATIENCE_MS = 5000;

export interface Sibling {
  /** Undefined for a task that has not started. */
  readonly progress: Progress | undefined;
  readonly latenessMs: number;
}

export interface Standing {
  readonly offset: number;
  readonly timeMs: number;
  readonly watermarkMs: number;
}

/**
 * Holds back a source task with a backlog while it is far ahead of another partition, since every window in between stays
 * open. One that has caught up follows as soon as it is quiet. One that does not follow is waited for only so long.
 */
export class LeadLimiter {
  /** The lowest event time among the partitions that have caught up, when they were last seen. */
  #lowestMs = Infinity;
  /** Where this task stood when it got too far ahead of that. */
  #passed: Standing | undefined;
  #waitingSinceMs: number | undefined;
  #stall: { readonly offsets: number; readonly sinceMs: number } | undefined;

  constructor(private readonly quietMs: number) {}

  /** Whether it has read all that it may, as far as is known. It should then commit, so that the others can follow. */
  hasUsedLead(own: Standing, monotonicMs: number): boolean {
    if (this.#passed && this.#passed.timeMs - this.#lowestMs <= MAX_LEAD_MS) {
      this.#passed = this.#waitingSinceMs = undefined;
    }
    if (own.timeMs - this.#lowestMs > MAX_LEAD_MS) this.#passed ??= own;
    if (!this.#passed || own.offset - this.#passed.offset < MAX_LEAD_RECORDS) return false;
    this.#waitingSinceMs ??= monotonicMs;
    return monotonicMs - this.#waitingSinceMs < PATIENCE_IN_QUIET_PERIODS * this.quietMs + SPARE_PATIENCE_MS;
  }

  mustWait(own: Standing, siblings: readonly Sibling[], monotonicMs: number): boolean {
    const hasBacklog = ({ progress }: Sibling) => progress?.hasBacklog ?? true;
    const watermarkOf = ({ progress }: Sibling) => progress?.watermarkMs ?? NO_TIME;
    const caughtUp = siblings.filter((sibling) => !hasBacklog(sibling));
    this.#lowestMs = Math.min(...caughtUp.map((sibling) => watermarkOf(sibling) + sibling.latenessMs));
    if (this.hasUsedLead(own, monotonicMs)) return true;

    const behind = siblings.filter((sibling) =>
      hasBacklog(sibling) && own.watermarkMs - watermarkOf(sibling) > MAX_LEAD_MS
    );
    const offsets = behind.reduce((sum, { progress }) => sum + (progress?.offset ?? 0), 0);
    if (behind.length === 0) this.#stall = undefined;
    else if (offsets !== this.#stall?.offsets) this.#stall = { offsets, sinceMs: monotonicMs };
    return this.#stall !== undefined && monotonicMs - this.#stall.sinceMs < MAX_STALL_MS;
  }
}
