/** What `$rows(TABLE)` stands for. */
import type { CalendarUnit, Windows } from "../process/api/windows.ts";
import { visibleColumns } from "../process/formats/row_change.ts";
import type { TablePlan } from "../process/plan/plan.ts";
import { quoteName } from "../support/sql.ts";
import { formatTime } from "../support/time.ts";
import type { Span } from "./span.ts";

/** More rows than Postgres groups in some 150 ms on one core. */
export const MAX_EXACT_ROWS = 150_000;
const MAX_POINTS = 120;
const [MINUTE_MS, HOUR_MS, DAY_MS] = [60_000, 3_600_000, 86_400_000];
const ROUND_STEPS_MS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count * 1000, count * MINUTE_MS]),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR_MS),
  ...[1, 7, 28].map((count) => count * DAY_MS),
].sort((a, b) => a - b);

export interface Resolution {
  /** One window in this many is read. */
  readonly stride: number;
  /** What a point of a chart covers. */
  readonly stepMs: number;
}

const CALENDAR_MS: Record<CalendarUnit, number> = {
  day: DAY_MS,
  week: 7 * DAY_MS,
  month: 31 * DAY_MS,
  year: 366 * DAY_MS,
};

/** The windows whose starts are in the table's time column, if that has such. */
export function windowsOf({ shape: { windows, timeField, updatedBy } }: TablePlan): Windows | undefined {
  return windows ??
    (timeField !== undefined && timeField === updatedBy?.startColumn?.name ? updatedBy.windows : undefined);
}

/** About how far apart its windows begin. Sessions begin at any time. */
export function windowMsOf(table: TablePlan): number | undefined {
  const windows = windowsOf(table);
  return windows?.calendarUnit ? CALENDAR_MS[windows.calendarUnit] : windows?.everyMs;
}

/** Their starts are no multiples of anything, so they can be neither sampled nor rounded. */
function hasCalendarWindows(table: TablePlan): boolean {
  return windowsOf(table)?.calendarUnit !== undefined;
}

export function timeLiteral(timeMs: number): string {
  return `'${formatTime(timeMs)}'::timestamptz`;
}

/** With too many rows it reads every Nth window. N shares no factor with an hour or a day, whose rhythms would bias it. */
export function resolutionOf(table: TablePlan, { fromMs, toMs }: Span, rowCount: number): Resolution {
  if (hasCalendarWindows(table)) return { stride: 1, stepMs: windowMsOf(table)! };
  const windowMs = windowMsOf(table);
  let stride = windowMs && rowCount > MAX_EXACT_ROWS ? Math.max(7, Math.ceil(2 * rowCount / MAX_EXACT_ROWS)) : 1;
  while (stride > 1 && [2, 3, 5].some((factor) => stride % factor === 0)) stride++;
  // Fewer windows than that are all read, however large.
  if (stride * (windowMs ?? 1) > toMs - fromMs) stride = 1;
  const unitMs = stride * (windowMs ?? 1000);
  const leastMs = Math.ceil((toMs - fromMs) / MAX_POINTS / unitMs) * unitMs;
  return {
    stride,
    stepMs: ROUND_STEPS_MS.find((stepMs) => stepMs >= leastMs && stepMs <= 4 * leastMs && stepMs % unitMs === 0) ??
      leastMs,
  };
}

/** A window counts if it overlaps the span. A running total always counts. */
export function conditionFor(table: TablePlan, { fromMs, toMs }: Span): string {
  if (table.shape.timeField === undefined) return "true";
  const time = quoteName(table.shape.timeField);
  return `${time} >= ${timeLiteral(windowsOf(table)?.startOf(fromMs) ?? fromMs)} and ${time} < ${timeLiteral(toMs)}`;
}

export function rowsFor(table: TablePlan, span: Span, { stride, stepMs }: Resolution): string {
  if (table.shape.timeField === undefined) return selectRows(table, timeLiteral(span.fromMs), 1, "true");
  const time = quoteName(table.shape.timeField);
  const binned = (lengthMs: number) => `date_bin('${lengthMs} ms', ${time}, 'epoch')`;
  const sampled = stride > 1 ? ` and ${binned(stride * windowMsOf(table)!)} = ${time}` : "";
  return selectRows(
    table,
    hasCalendarWindows(table) ? time : binned(stepMs),
    stride,
    `${conditionFor(table, span)}${sampled}`,
  );
}

/** A column of the table's own that is called time or weight gives way. */
export function nameInRows(column: string): string {
  return quoteName(column === "time" || column === "weight" ? `own_${column}` : column);
}

export function selectRows({ name, shape }: TablePlan, time: string, weight: number, condition: string): string {
  const columns = visibleColumns(shape).map(({ name }) => name)
    .map((name) =>
      nameInRows(name) === quoteName(name) ? quoteName(name) : `${quoteName(name)} as ${nameInRows(name)}`
    );
  return `(select ${[...columns, `${time} as time`, `${weight} as weight`].join(", ")} from ${
    quoteName(name)
  } where ${condition})`;
}
