/** What a source task concludes from the progress of the pipeline's others. Undefined stands for one not yet started. */
import { NO_TIME, type Progress } from "../formats/progress.ts";

export interface TimeSettings {
  /** After this long without an event, a partition follows the pipeline's event time. */
  readonly quietMs: number;
  /** After this long without an event anywhere, event time runs on at wall-clock speed. */
  readonly idleMs: number;
}

/** When, by the wall clock of whoever processed it, the pipeline's last event came. */
export function lastEventWallTimeMs(all: readonly (Progress | undefined)[]): number {
  return Math.max(NO_TIME, ...all.map((progress) => progress?.latest?.wallTimeMs ?? NO_TIME));
}

/** The highest event time, which runs on once the whole pipeline has been silent for `idleMs`. */
export function pipelineTimeMs(all: readonly (Progress | undefined)[], silenceMs: number, idleMs: number): number {
  const highestMs = Math.max(...all.map((progress) => progress?.latest?.eventTimeMs ?? NO_TIME));
  const hasUnread = all.some((progress) => progress?.hasBacklog ?? true);
  return highestMs === NO_TIME || hasUnread ? highestMs : highestMs + Math.max(0, silenceMs - idleMs);
}
