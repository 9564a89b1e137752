// @ts-check
const isUtc = new URLSearchParams(location.search).get("zone") === "utc";

export const timeZone = isUtc ? "UTC" : Intl.DateTimeFormat().resolvedOptions().timeZone;

const TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium", timeZone });
const MINUTE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short", timeZone });
const NUMBER = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const SMALL_NUMBER = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
/** As Postgres writes a time in JSON. */
const STORED_TIME = /^\d{4}-\d\d-\d\dT[\d:.]+(\+00:00|Z)$/;
const UNITS = /** @type {const} */ ([["day", 86_400_000], ["hour", 3_600_000], ["minute", 60_000], ["second", 1000]]);

/** @param {unknown} value */
export function formatValue(value) {
  if (value === null || value === undefined) return "–";
  if (typeof value === "number") return (Math.abs(value) < 1 ? SMALL_NUMBER : NUMBER).format(value);
  const timeMs = STORED_TIME.test(String(value)) ? Date.parse(String(value)) : NaN;
  return Number.isNaN(timeMs) ? String(value) : TIME.format(timeMs);
}

/** @param {number} timeMs */
export function formatMinute(timeMs) {
  return MINUTE.format(timeMs);
}

/** @param {{ fromMs: number, toMs: number }} span */
export function formatSpan({ fromMs, toMs }) {
  return `${MINUTE.formatRange(fromMs, toMs)}, ${timeZone}`;
}

/** @param {number} durationMs @param {boolean} isExact */
export function formatDuration(durationMs, isExact = false) {
  const [unit, unitMs] = UNITS.find(([, unitMs]) => isExact ? durationMs % unitMs === 0 : durationMs >= 2 * unitMs) ??
    UNITS[3];
  const count = Math.round(durationMs / unitMs);
  return count === 1 && isExact ? unit : `${NUMBER.format(count)} ${unit}s`;
}

/** The time as an input of a date and a time has it. @param {number} timeMs */
export function toWallTime(timeMs) {
  return new Date(timeMs - (isUtc ? 0 : new Date(timeMs).getTimezoneOffset() * 60_000)).toISOString().slice(0, 16);
}

/** @param {string} wallTime */
export function fromWallTime(wallTime) {
  return Date.parse(isUtc ? `${wallTime}Z` : wallTime);
}

/** @param {number} bytes */
export function formatBytes(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${formatValue(Math.round(10 * bytes / 1024 ** power) / 10)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}
