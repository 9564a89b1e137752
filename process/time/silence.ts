import { stateCell, type StatePart } from "../../log/mod.ts";
import type { Progress } from "../formats/progress.ts";
import { lastEventWallTimeMs } from "./pacing.ts";

/**
 * How long a pipeline has had no event while this task was running. Time in which it was not running does not count, as
 * senders may have been holding their events, and a wall clock that is set wrong cannot add to it.
 */
export class Silence {
  durationMs = 0;
  /** The pipeline's count of events, when it began. */
  #eventCount = 0;

  readonly state: StatePart<[number, number]> = stateCell(
    () => [this.#eventCount, this.durationMs],
    (stored) => [this.#eventCount, this.durationMs] = stored,
  );

  /** A pipeline that has never had an event is not silent. */
  get hasBegun(): boolean {
    return this.#eventCount > 0;
  }

  /** `all` is the progress of every source task now, and `runningMs` is how long this one has run since it last looked. */
  observe(all: readonly (Progress | undefined)[], runningMs: number, nowMs: number): void {
    const eventCount = all.reduce((sum, progress) => sum + (progress?.counts?.events ?? 0), 0);
    if (eventCount === 0) return;
    if (eventCount === this.#eventCount) this.durationMs += Math.round(runningMs);
    else this.durationMs = Math.round(Math.min(runningMs, Math.max(0, nowMs - lastEventWallTimeMs(all))));
    this.#eventCount = eventCount;
  }
}
