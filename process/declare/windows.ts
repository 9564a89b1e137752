import { type Duration, formatDuration } from "../../support/duration.ts";
import { checkPeriodMs } from "./checks.ts";

/** A way to cut event time into windows, each `[start, end)`. */
export interface Windows {
  /** @internal Equal exactly when two of these cut time the same way. It is stored. */
  readonly signature: string;
  /** @internal */
  startOf(timeMs: number): number;
  /** @internal */
  endOf(startMs: number): number;
}

/** Windows of one size that follow one another, aligned to the epoch. */
export function tumbling(size: Duration): Windows {
  const sizeMs = checkPeriodMs("a window's size", size);
  return {
    signature: `tumbling(${formatDuration(sizeMs)})`,
    startOf: (timeMs) => Math.floor(timeMs / sizeMs) * sizeMs,
    endOf: (startMs) => startMs + sizeMs,
  };
}
