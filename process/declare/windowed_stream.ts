import type { Aggregate } from "./aggregates.ts";
import { type Column, type FieldOf, type Scalar, scalarColumns } from "./columns.ts";
import type { AggregateNode } from "./graph.ts";
import { aggregating, overLatest } from "./reducers.ts";
import { type Results, resultsOf } from "./results.ts";

/** Events in windows, to be aggregated. */
export class WindowedStream<Event> {
  /** @internal */
  constructor(
    private readonly step: Pick<AggregateNode, "input" | "windows" | "timeField" | "keys">,
    private readonly identity: readonly Column[],
  ) {}

  /** Makes a row for each combination of these fields, in place of one for the whole window. */
  groupBy(...fields: FieldOf<Event, Scalar>[]): WindowedStream<Event> {
    const keys = [...this.step.keys, ...scalarColumns(this.step.input.columns, fields, "group by")];
    return new WindowedStream({ ...this.step, keys }, this.identity);
  }

  /**
   * For levels, as against flows: of the events in a row that agree in these fields, only the latest is aggregated. So a
   * reading that comes twice counts once.
   */
  latestBy(...fields: [FieldOf<Event, Scalar>, ...FieldOf<Event, Scalar>[]]): WindowedStream<Event> {
    return new WindowedStream(this.step, scalarColumns(this.step.input.columns, fields, "take the latest by"));
  }

  /** Computes a column for each entry of `columns`. The step's state is stored under `name`. */
  aggregate(name: string, columns: Readonly<Record<string, Aggregate<FieldOf<Event, number>>>>): Results {
    const overAll = aggregating(columns, this.step.input.columns);
    const reducer = this.identity.length > 0 ? overLatest(this.identity, overAll) : overAll;
    return resultsOf({ ...this.step, name, reducer });
  }
}
