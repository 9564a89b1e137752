import { type Duration, formatDuration } from "../../support/duration.ts";
import { quote, UserError } from "../../support/errors.ts";
import { checkOptions, checkPeriodMs } from "./checks.ts";

const DAY_MS = 86_400_000;
/** A window is merged from that many slices. */
const MAX_WINDOWS_AN_EVENT = 1000;
/** Within the times that a time zone can be asked about. */
const MAX_ZONED_MS = 8e15;
const WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] as const;

export type CalendarUnit = "day" | "week" | "month" | "year";

/** A way to cut event time into windows, each `[start, end)`. */
export interface Windows {
  /** @internal Equal exactly when two of these cut time the same way. It is stored. */
  readonly signature: string;
  /** @internal For sessions, which the events themselves cut. The rest then describes the session of a lone event. */
  readonly gapMs?: number;
  /** @internal From one start to the next, where that is always the same. */
  readonly everyMs?: number;
  /** @internal */
  readonly calendarUnit?: CalendarUnit;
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
  return calendar("day", `the days of ${timeZone}`, timeZone, (date) => date);
}

/** The weeks of a time zone. They begin on Monday, as in ISO 8601, unless `firstDay` names another day. */
export function calendarWeeks(
  timeZone: string,
  options: { readonly firstDay?: typeof WEEKDAYS[number] } = {},
): Windows {
  const { firstDay = "monday" } = checkOptions("calendarWeeks", options, ["firstDay"]);
  const firstNumber = WEEKDAYS.indexOf(firstDay) + 1;
  if (firstNumber === 0) {
    throw new UserError(`Cannot begin a week on ${quote(firstDay)}: expected a day such as "sunday".`);
  }
  const firstDateOf = (date: Temporal.PlainDate) => date.subtract({ days: (date.dayOfWeek - firstNumber + 7) % 7 });
  return calendar("week", `the weeks of ${timeZone} from ${firstDay}`, timeZone, firstDateOf);
}

/** The months of a time zone. */
export function calendarMonths(timeZone: string): Windows {
  return calendar("month", `the months of ${timeZone}`, timeZone, (date) => date.with({ day: 1 }));
}

/** The years of a time zone. */
export function calendarYears(timeZone: string): Windows {
  return calendar("year", `the years of ${timeZone}`, timeZone, (date) => date.with({ month: 1, day: 1 }));
}

function calendar(
  unit: CalendarUnit,
  signature: string,
  timeZone: string,
  firstDateOf: (date: Temporal.PlainDate) => Temporal.PlainDate,
): Windows {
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
      const dates = [0, 1, 2, 3].map((count) => firstDateOf(date).add({ [`${unit}s`]: count }));
      edges.set(utcDay, dates.map((date) => date.toZonedDateTime(timeZone).epochMilliseconds));
    }
    return edges.get(utcDay)!;
  };
  const isZoned = (timeMs: number) => Math.abs(timeMs) < MAX_ZONED_MS;
  return {
    signature,
    calendarUnit: unit,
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

export function checkWindows(windows: Windows): Windows {
  if (typeof windows?.startOf === "function") return windows;
  throw new UserError(
    `Cannot use ${quote(windows)} as windows: expected tumbling(), hopping(), session() or calendarDays().`,
  );
}
