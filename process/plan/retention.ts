import { type RowNode, updatingStepOf } from "../api/graph.ts";
import type { Route } from "../api/output.ts";

const DAY_MS = 86_400_000;
/** Months differ by three days, and clocks change. */
const MAX_CALENDAR_DIFFERENCE_MS = 4 * DAY_MS;

/**
 * An updating step keeps a window for as long as any table keeps a row that follows from it. It keeps it a day longer, since
 * an event from the future can put the watermark that far ahead.
 */
export function keptMsOf(step: RowNode, nodes: readonly RowNode[], routes: readonly Route[]): number {
  if (step.kind !== "updating" || !step.aggregate.windows) return Infinity;
  const forTables = routes.filter(({ node }) => updatingStepOf(node) === step)
    .map(({ target }) => (target.retentionMs ?? Infinity) + DAY_MS);
  const forSteps = nodes.flatMap((next) => {
    if (next.kind !== "updating" || updatingStepOf(next.aggregate.input) !== step) return [];
    const { windows } = next.aggregate;
    if (!windows) return Infinity;
    const sizeMs = windows.endOf(windows.startOf(0)) - windows.startOf(0);
    return keptMsOf(next, nodes, routes) + sizeMs + (windows.calendarUnit ? MAX_CALENDAR_DIFFERENCE_MS : 0);
  });
  return Math.max(...forTables, ...forSteps);
}
