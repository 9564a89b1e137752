import { keepingLatest } from "../aggregates/latest.ts";
import { aggregateOf } from "../operators/grouping/declare.ts";
import { scalarColumns } from "./columns.ts";
import { type AggregateNode, hasOrderedRows, type RowNode, timeFieldAfter } from "./graph.ts";
import { type Output, outputOf } from "./output.ts";
import type { Target } from "./targets.ts";

/** The latest event of each key. These rows are never final, so they can only go to tables, or be joined with a stream. */
export class LatestRows<Event> {
  /** For the compiler only. */
  declare readonly types?: () => Event;
  /** @internal */
  readonly node: AggregateNode;

  /** @internal */
  constructor(name: string, input: RowNode, by: readonly string[]) {
    const timeField = timeFieldAfter(input);
    const others = input.columns.filter(({ name }) => name !== timeField && !by.includes(name));
    const reducer = keepingLatest(timeField, others, hasOrderedRows(input));
    const keys = scalarColumns(input.columns, by, "group by");
    this.node = aggregateOf({ name, input, windows: undefined, timeField, keys, reducer });
  }

  to(...targets: [Target<unknown>, ...Target<unknown>[]]): Output {
    return outputOf(this.node, targets);
  }
}
