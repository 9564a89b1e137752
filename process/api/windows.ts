import { type Duration, formatDuration } from "../../support/duration.ts";
import { quote, UserError } from "../../support/errors.ts";
import { checkOptions, checkPeriodMs } from "./checks.ts";

const DAY_MS = 86_400_000;
/** A window is merged from that many slices. */
const MAX_WINDOWS_AN_EVENT = 1000;
/** Within the times that a time zone can be asked about. */
const MAX_ZONED_MS = 8e15;

/** A way to cut event time into windows, each `[start, end)`. */
export interface Windows {
  /** @internal Equal exactly when two of these cut time the same way. It is stored. */
  readonly signature: string;
  /** @internal For sessions, which the events themselves cut. The rest then describes the session of a lone event. */
  readonly gapMs?: number;
  /** @internal From one start to the next, where that is always the same. */
  readonly everyMs?: number;
  /** @internal Of the earliest window that holds that time. */
  startOf(timeMs: number): number;
  /** @internal */
  endOf(startMs: number): number;
}

/** Windows of one size that follow one another, aligned to the epoch. */
export function tumbling(size: Duration): Windows {
  const sizeMs = checkPeriodMs("a window's size", size);
  return {
    signature: `tumbling(${formatDuration(sizeMs)})`,
    everyMs: sizeMs,
    startOf: (timeMs) => Math.floor(timeMs / sizeMs) * sizeMs,
    endOf: (startMs) => startMs + sizeMs,
  };
}

/** Windows of one size that overlap: one begins `every` so often, aligned to the epoch. */
export function hopping(size: Duration, options: { readonly every: Duration }): Windows {
  const { every } = checkOptions("hopping", options, ["every"]);
  const [sizeMs, everyMs] = [checkPeriodMs("a window's size", size), checkPeriodMs("a window's hop", every)];
  if (everyMs > sizeMs || sizeMs > MAX_WINDOWS_AN_EVENT * everyMs) {
    throw new UserError(
      `Cannot have windows of ${size} every ${every}: each event must be in 1 to ${MAX_WINDOWS_AN_EVENT} of them.`,
    );
  }
  return {
    signature: `hopping(${formatDuration(sizeMs)} every ${formatDuration(everyMs)})`,
    everyMs,
    startOf: (timeMs) => (Math.floor((timeMs - sizeMs) / everyMs) + 1) * everyMs,
    endOf: (startMs) => startMs + sizeMs,
  };
}

/** A window for each burst of a key's events: from the first, until `gap` has passed with none. */
export function session(gap: Duration): Windows {
  const gapMs = checkPeriodMs("a session's gap", gap);
  return {
    signature: `session(${formatDuration(gapMs)})`,
    gapMs,
    startOf: (timeMs) => timeMs,
    endOf: (startMs) => startMs + gapMs,
  };
}

/** The days of a time zone such as "Europe/Paris", which have 23 or 25 hours when its clocks change. */
export function calendarDays(timeZone: string): Windows {
  try {
    new Intl.DateTimeFormat("en", { timeZone: String(timeZone) });
  } catch {
    throw new UserError(`Cannot use ${quote(timeZone)} as a time zone: expected a name such as "Europe/Paris".`);
  }
  /** By UTC day. Asking the zone is slow, and events come from a few days at a time. */
  const edges = new Map<number, readonly number[]>();
  const edgesAround = (timeMs: number) => {
    const utcDay = Math.floor(timeMs / DAY_MS);
    if (edges.size > 1000) edges.clear();
    if (!edges.has(utcDay)) {
      const date = Temporal.Instant.fromEpochMilliseconds(utcDay * DAY_MS).toZonedDateTimeISO(timeZone).toPlainDate();
      edges.set(utcDay, [0, 1, 2, 3].map((days) => date.add({ days }).toZonedDateTime(timeZone).epochMilliseconds));
    }
    return edges.get(utcDay)!;
  };
  const isZoned = (timeMs: number) => Math.abs(timeMs) < MAX_ZONED_MS;
  return {
    signature: `the days of ${timeZone}`,
    startOf: (timeMs) => isZoned(timeMs) ? edgesAround(timeMs).findLast((edgeMs) => edgeMs <= timeMs)! : timeMs,
    endOf: (startMs) => isZoned(startMs) ? edgesAround(startMs).find((edgeMs) => edgeMs > startMs)! : startMs + DAY_MS,
  };
}

/** The start of the window after this one. */
export function nextStartOf(windows: Windows, startMs: number): number {
  return windows.everyMs === undefined ? windows.endOf(startMs) : startMs + windows.everyMs;
}

/** The end of the last window that has ended by that time. */
export function lastEndBy(windows: Windows, timeMs: number): number {
  const startMs = windows.startOf(timeMs);
  return windows.everyMs === undefined ? startMs : windows.endOf(startMs - windows.everyMs);
}

/** The end of the last window that holds that time. */
export function lastEndOf(windows: Windows, timeMs: number): number {
  const { everyMs } = windows;
  return windows.endOf(everyMs === undefined ? windows.startOf(timeMs) : Math.floor(timeMs / everyMs) * everyMs);
}

/** The slice that holds a time. Slices lie between one edge of any window and the next, so each window is whole slices. */
export function sliceOf(windows: Windows, timeMs: number): { readonly startMs: number; readonly endMs: number } {
  const { everyMs } = windows;
  const firstStartMs = windows.startOf(timeMs);
  const firstEndMs = windows.endOf(firstStartMs);
  if (everyMs === undefined) return { startMs: firstStartMs, endMs: firstEndMs };
  const lastStartMs = Math.floor(timeMs / everyMs) * everyMs;
  return { startMs: Math.max(lastStartMs, firstEndMs - everyMs), endMs: Math.min(lastStartMs + everyMs, firstEndMs) };
}

/** The most windows that one event is in. */
export function windowsAnEvent(windows: Windows | undefined): number {
  return windows?.everyMs === undefined ? 1 : Math.ceil(windows.endOf(0) / windows.everyMs);
}
