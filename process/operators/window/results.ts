import type { Row } from "../../api/columns.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { Rejection } from "../../decode/event.ts";
import { type Accumulators, type RowChange, visibleValues } from "../../formats/row_change.ts";
import type { OperatorListener } from "../step.ts";

/**
 * Tells of a window's row that has closed, or of a correction. `result` is the part that goes on beyond the tables. It
 * has the time of the window's last millisecond, so that it is not behind the watermark before it.
 */
export function giveClosed(
  node: AggregateNode,
  listener: OperatorListener,
  change: RowChange,
  result: Accumulators | null,
  watermarkMs: number,
): void {
  const [, startMs, key, values, endMs] = change;
  listener.onChange(change);
  const failure = node.reducer.failureIn?.(values);
  if (failure) listener.onRejected(rowOf(node, change), new Rejection(`the step ${node.name} threw ${failure}`));
  if (!result || !listener.onRow) return;
  const row = rowOf(node, ["closed", startMs, key, result, endMs]);
  listener.onRow(row, (row.window_end as number) - 1, watermarkMs);
}

function rowOf(node: AggregateNode, change: RowChange): Row {
  const values = visibleValues(node, change);
  const row: Row = {};
  node.columns.forEach(({ name, type }, index) => {
    const value = values[index];
    row[name] = type === "json" && value !== null ? JSON.parse(value as string) : value;
  });
  return row;
}
