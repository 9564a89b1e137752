import { checkColumnNames, checkName } from "./checks.ts";
import type { Column } from "./columns.ts";
import type { AggregateNode } from "./graph.ts";
import type { Output } from "./output.ts";
import type { Target } from "./targets.ts";

/** Rows that are never final, and so can only go to tables. */
export interface LatestRows {
  to(...targets: [Target<unknown>, ...Target<unknown>[]]): Output;
}

export function aggregateOf(step: Omit<AggregateNode, "kind" | "columns">): AggregateNode {
  const { name, windows, timeField, keys, reducer } = step;
  checkName("a step", name);
  const edges = (windows ? [timeField, "window_end"] : [])
    .map((name): Column => ({ name, type: "timestamp", isNullable: false }));
  const columns = [...edges, ...keys, ...reducer.columns];
  checkColumnNames(name, [...columns.map(({ name }) => name), ...windows ? ["is_closed", "accumulators"] : []]);
  return { ...step, kind: "aggregate", columns };
}
