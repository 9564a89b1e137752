export const TIME_FORM = "an ISO 8601 time, or epoch seconds, milliseconds, microseconds or nanoseconds";

/** The years 1 to 9999, which every store and format here can hold. */
const MIN_TIME_MS = -62_135_596_800_000;
const MAX_TIME_MS = 253_402_300_799_999;
const MS_IN_400_YEARS = 146_097 * 86_400_000;

const ISO_TIME =
  /^(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d)(?::?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?)? ?(?:Z|UTC|([+-])(\d\d)(?::?(\d\d))?)?)?$/i;
const YEAR_OR_MONTH = /^\d{4}(-\d\d)?$/;
const EPOCH_TEXT = /^-?\d{1,20}(\.\d+)?$/;

/**
 * Epoch milliseconds, or undefined for anything that is not a time. Text with no zone is UTC, and digits past the
 * millisecond are dropped. A number's unit follows from its size: seconds below 1e11 (the year 5138), milliseconds
 * below 1e14, microseconds below 1e17, and nanoseconds from there.
 */
export function parseTimeMs(value: unknown): number | undefined {
  let timeMs: number | undefined;
  if (typeof value === "string") timeMs = fromText(value.trim());
  else if (typeof value === "number") timeMs = fromEpoch(value);
  else if (typeof value === "bigint") timeMs = fromText(String(value));
  else if (value instanceof Date) timeMs = value.getTime();
  return isTimeMs(timeMs) ? timeMs : undefined;
}

export function isTimeMs(value: unknown): value is number {
  return typeof value === "number" && value >= MIN_TIME_MS && value <= MAX_TIME_MS;
}

const DAY_MS = 86_400_000;
const TWO_DIGITS = Array.from({ length: 100 }, (_, number) => String(number).padStart(2, "0"));
const FRACTIONS = Array.from({ length: 1000 }, (_, number) => `.${String(number).padStart(3, "0")}Z`);
/** Asking `Date` is slow, and times in a row mostly share their day. */
const latest = { dayStartMs: NaN, date: "" };

/** Gives what `Date`'s `toISOString` does. */
export function formatTime(timeMs: number): string {
  if (!Number.isInteger(timeMs) || !isTimeMs(timeMs)) return new Date(timeMs).toISOString();
  if (!(timeMs >= latest.dayStartMs && timeMs < latest.dayStartMs + DAY_MS)) {
    latest.dayStartMs = Math.floor(timeMs / DAY_MS) * DAY_MS;
    latest.date = new Date(timeMs).toISOString().slice(0, 11);
  }
  const inDayMs = timeMs - latest.dayStartMs | 0;
  const seconds = inDayMs / 1000 | 0;
  return `${latest.date}${TWO_DIGITS[seconds / 3600 | 0]}:${TWO_DIGITS[(seconds / 60 | 0) % 60]}:` +
    TWO_DIGITS[seconds % 60] + FRACTIONS[inDayMs % 1000];
}

function fromEpoch(value: number): number {
  const size = Math.abs(value);
  if (size >= 1e11 && size < 1e14) return Math.floor(value);
  const microseconds = size < 1e11 ? value * 1e6 : size < 1e17 ? value : value / 1e3;
  // A double holds 0.601 as 0.60099…, so round away that noise before cutting to the millisecond.
  return Math.floor(Math.round(microseconds) / 1e3);
}

function fromText(text: string): number | undefined {
  const iso = ISO_TIME.exec(text.length <= 7 && YEAR_OR_MONTH.test(text) ? `${text}-01-01`.slice(0, 10) : text);
  const timeMs = iso ? fromIso(iso) : undefined;
  if (timeMs !== undefined || !EPOCH_TEXT.test(text)) return timeMs;
  // Nanoseconds have more digits than a double.
  return /^\d{18,}$/.test(text) ? Number(text.slice(0, -6)) : fromEpoch(Number(text));
}

function fromIso(parts: RegExpExecArray): number | undefined {
  const year = Number(parts[1]), month = Number(parts[2]), day = Number(parts[3]);
  const hour = Number(parts[4] ?? 0), minute = Number(parts[5] ?? 0), second = Number(parts[6] ?? 0);
  const millisecond = parts[7] ? Number(parts[7].slice(0, 3).padEnd(3, "0")) : 0;
  const zoneHours = Number(parts[9] ?? 0), zoneMinutes = Number(parts[10] ?? 0);
  if (month < 1 || month > 12 || day < 1 || day > daysIn(year, month)) return undefined;
  const isEndOfDay = hour === 24 && minute === 0 && second === 0 && millisecond === 0;
  if ((hour > 23 && !isEndOfDay) || minute > 59 || second > 60 || zoneHours > 23 || zoneMinutes > 59) return undefined;
  // A leap second stays in its own minute. Date.UTC takes years below 100 for the 1900s, hence the detour.
  const localMs = Date.UTC(year + 400, month - 1, day, hour, minute, Math.min(second, 59), millisecond);
  return localMs - MS_IN_400_YEARS - (parts[8] === "-" ? -1 : 1) * (zoneHours * 60 + zoneMinutes) * 60_000;
}

function daysIn(year: number, month: number): number {
  if (month === 2) return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28;
  return month === 4 || month === 6 || month === 9 || month === 11 ? 30 : 31;
}
