/** Which stretch of time a page shows. */
import { parseDurationMs } from "../support/duration.ts";
import { quote, UserError } from "../support/errors.ts";
import { parseTimeMs, TIME_FORM } from "../support/time.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const MAX_DEFAULT_MS = 7 * 24 * HOUR_MS;
const MAX_RANGE_MS = 100 * 365 * 24 * HOUR_MS;

/** `[fromMs, toMs)`. */
export interface Span {
  readonly fromMs: number;
  readonly toMs: number;
}

/** What the URL says: `from` and `to`, or a `range` such as 1h or all, or nothing. */
export type Asked = Readonly<Record<string, string | undefined>>;

export function exactSpanOf({ from, to }: Asked): Span {
  const [fromMs, toMs] = [parseTimeMs(from), parseTimeMs(to)];
  if (fromMs === undefined || toMs === undefined) throw new UserError(`from and to must each be ${TIME_FORM}.`);
  if (fromMs >= toMs) throw new UserError("from must be before to.");
  return { fromMs, toMs };
}

/**
 * A range ends now if there is data in it then, and otherwise with the newest. With no range, old data is shown whole,
 * up to a week.
 */
export function spanOf(asked: Asked, data: Span | undefined, nowMs: number): Span & { readonly isLive: boolean } {
  if (asked.from !== undefined || asked.to !== undefined) return { ...exactSpanOf(asked), isLive: false };
  const lengthMs = asked.range === undefined || asked.range === "all" ? HOUR_MS : parseDurationMs(asked.range);
  if (!lengthMs || lengthMs > MAX_RANGE_MS) {
    throw new UserError(`range must be all, or a duration such as 1h, not ${quote(asked.range)}.`);
  }
  const isLive = !data || (data.toMs > nowMs - lengthMs && data.fromMs <= nowMs);
  // Whole minutes, so that viewers share their answers.
  const toMs = Math.ceil((isLive && asked.range !== "all" ? nowMs + 1 : data?.toMs ?? nowMs) / MINUTE_MS) * MINUTE_MS;
  if (asked.range === "all" && data) return { fromMs: data.fromMs, toMs, isLive };
  const fromMs = asked.range === undefined && !isLive ? Math.max(data!.fromMs, toMs - MAX_DEFAULT_MS) : Infinity;
  return { fromMs: Math.min(fromMs, toMs - lengthMs), toMs, isLive };
}
