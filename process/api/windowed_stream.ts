import { UserError } from "../../support/errors.ts";
import type { Aggregate, NumberLike, SameAs } from "../aggregates/aggregates.ts";
import { overLatest } from "../aggregates/latest.ts";
import { aggregating } from "../aggregates/reducers.ts";
import { aggregateOf } from "../operators/grouping/declare.ts";
import { checkName } from "./checks.ts";
import { type Column, type Explicit, type FieldOf, type Scalar, scalarColumns } from "./columns.ts";
import type { AggregateNode } from "./graph.ts";
import { Stream } from "./stream.ts";

type ResultOf<Event, Column> = Column extends Aggregate<never, infer Result>
  ? [Result] extends [SameAs<infer Field extends keyof Event & string>] ? NonNullable<Event[Field]> | null
  : [Result] extends [NumberLike<infer Field extends keyof Event & string> | null]
    ? (NonNullable<Event[Field]> extends bigint ? bigint : number) | null
  : Result
  : never;

/** A missing key is null in a row. */
type KeysOf<Event, Field extends keyof Event> = {
  [Name in Field & string]: Exclude<Event[Name], undefined> | (undefined extends Event[Name] ? null : never);
};

/** Events in windows, to be aggregated. `Keys` are the columns that its rows have so far. */
export class WindowedStream<Event, Keys> {
  /** @internal */
  constructor(
    private readonly step: Pick<AggregateNode, "input" | "windows" | "timeField" | "keys">,
    private readonly latest?: { readonly identity: readonly Column[]; readonly isAcrossGroups: boolean },
  ) {}

  /** Makes a row for each combination of these fields, in place of one for the whole window. */
  groupBy<Field extends FieldOf<Event, Scalar>>(
    ...fields: Field[]
  ): WindowedStream<Event, Keys & KeysOf<Event, Field>> {
    const keys = [...this.step.keys, ...scalarColumns(this.step.input.columns, fields, "group by")];
    return new WindowedStream({ ...this.step, keys }, this.latest);
  }

  /**
   * For levels, as against flows: of the events in a row that agree in these fields, only the latest is aggregated. So a
   * reading that comes twice counts once.
   */
  latestBy(...fields: [FieldOf<Event, Scalar>, ...FieldOf<Event, Scalar>[]]): WindowedStream<Event, Keys> {
    return this.#withLatest(fields, false);
  }

  /**
   * As `latestBy`, but of the events in a whole window. So something that moves from one group to another counts only in
   * the group of its latest event. Each of the step's tasks holds all groups.
   */
  latestAcrossGroupsBy(
    ...fields: [FieldOf<Event, Scalar>, ...FieldOf<Event, Scalar>[]]
  ): WindowedStream<Event, Keys> {
    if (!this.step.windows?.gapMs) return this.#withLatest(fields, true);
    throw new UserError("Cannot take the latest across the groups of sessions: each group has windows of its own.");
  }

  /**
   * Computes a column for each entry of `columns`. The step's state is stored under `name`. A table that it goes to
   * straight away shows open windows and late events. All else gets each row once, when its window closes.
   */
  aggregate<Columns extends Readonly<Record<string, Aggregate<Explicit<Event>>>>>(
    name: string,
    columns: Columns,
  ): Stream<Explicit<Keys & { [Name in keyof Columns]: ResultOf<Event, Columns[Name]> }>> {
    checkName("a step", name);
    const overAll = aggregating(columns, this.step.input.columns);
    const { identity = [], isAcrossGroups } = this.latest ?? {};
    const reducer = identity.length > 0 ? overLatest(identity, overAll, isAcrossGroups) : overAll;
    return new Stream(aggregateOf({ ...this.step, name, reducer }));
  }

  #withLatest(fields: readonly string[], isAcrossGroups: boolean): WindowedStream<Event, Keys> {
    const identity = scalarColumns(this.step.input.columns, fields, "take the latest by");
    return new WindowedStream(this.step, { identity, isAcrossGroups });
  }
}
