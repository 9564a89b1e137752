/** Which rows a replay replaces, and which events those depend on. */
import type { TablePlan } from "../contract/plan.ts";
import type { RowNode } from "../declare/graph.ts";
import { isRowPerEvent } from "../declare/output.ts";

/** `[fromMs, toMs)`. Either end may be infinite. */
export interface Span {
  readonly fromMs: number;
  readonly toMs: number;
}

/** The times, in the table's time column, of the rows that overlap the span. */
export function rowSpanOf({ shape: { windows } }: TablePlan, { fromMs, toMs }: Span): Span {
  return { fromMs: Number.isFinite(fromMs) ? windows?.startOf(fromMs) ?? fromMs : fromMs, toMs };
}

/** The times of the source events that a node's rows within the span follow from. */
function sourceSpanOf(node: RowNode, span: Span): Span {
  if (node.kind === "source") return span;
  if (node.kind === "join") {
    const matches = { fromMs: span.fromMs - node.beforeMs, toMs: span.toMs + node.afterMs };
    return hullOf([sourceSpanOf(node.left, span), sourceSpanOf(node.right, matches)]);
  }
  if (node.kind === "transform" || !node.windows) return sourceSpanOf(node.input, span);
  const { windows } = node;
  return sourceSpanOf(node.input, {
    fromMs: Number.isFinite(span.fromMs) ? windows.startOf(span.fromMs) : span.fromMs,
    toMs: Number.isFinite(span.toMs) ? windows.endOf(windows.startOf(span.toMs - 1)) : span.toMs,
  });
}

/**
 * The events that are worth recomputing. For a table of latest rows that is all of them, as a key may fall back on an
 * event from any time.
 */
export function neededSpanOf(tables: readonly TablePlan[], span: Span): Span {
  return hullOf(tables.map(({ input, shape }) => {
    return shape.windows || isRowPerEvent(shape) ? sourceSpanOf(input, span) : { fromMs: -Infinity, toMs: Infinity };
  }));
}

/** The earliest that a span can begin if the log has only the events from `wholeFromMs` on. */
export function earliestFromMs(tables: readonly TablePlan[], wholeFromMs: number): number {
  const isHeld = (fromMs: number) =>
    tables.every(({ input }) => sourceSpanOf(input, { fromMs, toMs: Infinity }).fromMs >= wholeFromMs);
  let fromMs = wholeFromMs - 1;
  for (let stepMs = 2 ** 45; stepMs >= 1; stepMs /= 2) if (!isHeld(fromMs + stepMs)) fromMs += stepMs;
  return fromMs + 1;
}

function hullOf(spans: readonly Span[]): Span {
  return { fromMs: Math.min(...spans.map(({ fromMs }) => fromMs)), toMs: Math.max(...spans.map(({ toMs }) => toMs)) };
}
