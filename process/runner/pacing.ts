/** What a source task concludes from the progress of the pipeline's others. Undefined stands for one not yet started. */
import { NO_TIME, type Progress } from "../contract/progress.ts";

/** How far a task may run ahead, in event time, of one that is catching up. */
const MAX_LEAD_MS = 15 * 60_000;

export interface TimeSettings {
  /** After this long without an event, a partition follows the pipeline's event time. */
  readonly quietMs: number;
  /** After this long without an event anywhere, event time runs on at wall-clock speed. */
  readonly idleMs: number;
}

export function isTooFarAhead(watermarkMs: number, others: readonly (Progress | undefined)[]): boolean {
  return others.some((other) =>
    (other?.hasBacklog ?? true) && watermarkMs - (other?.watermarkMs ?? NO_TIME) > MAX_LEAD_MS
  );
}

/** The pipeline's event time, and how long ago its last event came. */
export function pipelineTime(
  all: readonly (Progress | undefined)[],
  nowMs: number,
  idleMs: number,
): { timeMs: number; silenceMs: number } {
  const latest = all.flatMap((progress) => progress?.latest ?? []);
  if (latest.length === 0) return { timeMs: NO_TIME, silenceMs: Infinity };
  const highestMs = Math.max(...latest.map(({ eventTimeMs }) => eventTimeMs));
  const silenceMs = nowMs - Math.max(...latest.map(({ wallTimeMs }) => wallTimeMs));
  const hasUnread = all.some((progress) => progress?.hasBacklog ?? true);
  return { timeMs: highestMs + (hasUnread ? 0 : Math.max(0, silenceMs - idleMs)), silenceMs };
}
