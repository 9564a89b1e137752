/** Which rows a replay replaces, and which events those depend on. */
import {
  inputsOf,
  isStateless,
  type RowNode,
  type Span,
  type UpdatingNode,
  updatingStepOf,
  withAncestors,
} from "../api/graph.ts";
import { isRowPerEvent } from "../api/output.ts";
import type { TablePlan } from "../plan/plan.ts";

/**
 * The times, in the table's time column, of the rows that overlap the span. Sessions go by their start. An updating table
 * is replaced to its end.
 */
export function rowSpanOf({ shape: { windows, timeField, updatedBy } }: TablePlan, { fromMs, toMs }: Span): Span {
  const startsOf = updatedBy && timeField === updatedBy.startColumn?.name ? updatedBy.windows : windows;
  return {
    fromMs: Number.isFinite(fromMs) ? startsOf?.startOf(fromMs) ?? fromMs : fromMs,
    toMs: updatedBy ? Infinity : toMs,
  };
}

/** For each updating step that those tables follow from, the start of its first window that is recomputed. */
export function updatingStartsOf(tables: readonly TablePlan[], fromMs: number): Map<UpdatingNode, number> {
  const startsMs = new Map<UpdatingNode, number>();
  const startsBefore = ({ shape }: TablePlan) => {
    const found: [UpdatingNode, number][] = [];
    let span = { fromMs, toMs: Infinity };
    for (let step = shape.updatedBy; step; step = updatingStepOf(step.aggregate.input)) {
      span = step.inputs[0].spanFor(span, Infinity);
      found.push([step, span.fromMs]);
    }
    return found;
  };
  const isTimed = ({ shape }: TablePlan) => shape.timeField !== undefined;
  for (const [step, startMs] of tables.filter(isTimed).flatMap(startsBefore)) {
    startsMs.set(step, Math.min(startsMs.get(step) ?? Infinity, startMs));
  }
  // A total must not take away the state behind rows that another table keeps, and that the log may no longer have.
  for (const [step, startMs] of tables.filter((table) => !isTimed(table)).flatMap(startsBefore)) {
    if (!startsMs.has(step)) startsMs.set(step, startMs);
  }
  return startsMs;
}

/**
 * The events that are worth recomputing. For a table of latest rows that is all of them, as a key may fall back on an
 * event from any time. So it is after `dedupe` by receipt, as a repeat may have another event time.
 */
export function neededSpanOf(tables: readonly TablePlan[], span: Span): Span {
  return hullOf(tables.map((table) => {
    const isLatest = !table.shape.windows && !table.shape.updatedBy && !isRowPerEvent(table.shape);
    const hasRepeatsOfAnyTime = withAncestors([table.input]).some(({ kind }) => kind === "dedupe");
    return isLatest || hasRepeatsOfAnyTime ? { fromMs: -Infinity, toMs: Infinity } : tableSpanOf(table, span, Infinity);
  }));
}

/** The earliest that a span can begin if the log has only the events from `wholeFromMs` on. */
export function earliestFromMs(tables: readonly TablePlan[], wholeFromMs: number): number {
  const isHeld = (fromMs: number) =>
    tables.every((table) => tableSpanOf(table, { fromMs, toMs: Infinity }, 0).fromMs >= wholeFromMs);
  let fromMs = wholeFromMs - 1;
  for (let stepMs = 2 ** 45; stepMs >= 1; stepMs /= 2) if (!isHeld(fromMs + stepMs)) fromMs += stepMs;
  return fromMs + 1;
}

/** Whether its rows may depend on events from any time before, as those after a keyed step or after sessions do. */
export function hasEndlessMemory(table: TablePlan): boolean {
  return tableSpanOf(table, { fromMs: 0, toMs: Infinity }, Infinity).fromMs === -Infinity;
}

function tableSpanOf({ input, shape: { windows, updatedBy } }: TablePlan, span: Span, endlessMs: number): Span {
  if (updatedBy) return sourceSpanOf(input, { ...span, toMs: Infinity }, endlessMs);
  if (!windows?.gapMs) return sourceSpanOf(input, span, endlessMs);
  return sourceSpanOf(inputsOf(input)[0], { fromMs: span.fromMs - windows.gapMs, toMs: Infinity }, endlessMs);
}

/** The times of the source events that a node's rows within the span follow from. `endlessMs` stands in for no limit. */
function sourceSpanOf(node: RowNode, span: Span, endlessMs: number): Span {
  if (node.kind === "source") return span;
  if (isStateless(node)) return hullOf(inputsOf(node).map((input) => sourceSpanOf(input, span, endlessMs)));
  return hullOf(node.inputs.map((input) => sourceSpanOf(input.node, input.spanFor(span, endlessMs), endlessMs)));
}

function hullOf(spans: readonly Span[]): Span {
  return { fromMs: Math.min(...spans.map(({ fromMs }) => fromMs)), toMs: Math.max(...spans.map(({ toMs }) => toMs)) };
}
