import { type Duration, formatDuration } from "../../support/duration.ts";
import { UserError } from "../../support/errors.ts";
import { checkDurationMs } from "./checks.ts";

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
  const sizeMs = checkDurationMs("a window's size", size);
  if (sizeMs === 0) throw new UserError(`Cannot use "${size}" as a window's size: it must be more than zero.`);
  return {
    signature: `tumbling(${formatDuration(sizeMs)})`,
    startOf: (timeMs) => Math.floor(timeMs / sizeMs) * sizeMs,
    endOf: (startMs) => startMs + sizeMs,
  };
}
