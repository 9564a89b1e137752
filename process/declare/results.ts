import { checkColumnNames, checkName } from "./checks.ts";
import type { Column } from "./columns.ts";
import type { AggregateNode } from "./graph.ts";
import { type Output, outputOf } from "./output.ts";
import type { Target } from "./targets.ts";

/** The rows of an aggregating step. */
export interface Results {
  to(...targets: [Target, ...Target[]]): Output;
}

export function resultsOf(step: Omit<AggregateNode, "kind" | "columns">): Results {
  const { name, windows, timeField, keys, reducer } = step;
  checkName("a step", name);
  const edges = (windows ? [timeField, "window_end"] : [])
    .map((name): Column => ({ name, type: "timestamp", isNullable: false }));
  const node: AggregateNode = { ...step, kind: "aggregate", columns: [...edges, ...keys, ...reducer.columns] };
  checkColumnNames(name, [...node.columns.map(({ name }) => name), ...windows ? ["is_closed", "accumulators"] : []]);
  return { to: (...targets) => outputOf(node, targets) };
}
