import { UserError } from "../../support/errors.ts";
import type { Aggregate, NumberLike, SameAs } from "../aggregates/aggregates.ts";
import { overLatest } from "../aggregates/latest.ts";
import { aggregating } from "../aggregates/reducers.ts";
import { aggregateOf, type Grouping, topOf, type TopOptions } from "../operators/grouping/declare.ts";
import { rowNodeOf, withImpliedWindows } from "../operators/updating/declare.ts";
import { checkName } from "./checks.ts";
import { type Column, type Scalar, scalarColumns } from "./columns.ts";
import type { Explicit, FieldOf, FieldsOf, KeysOf, Plain, ValueAt, With } from "./field_types.ts";
import { Stream } from "./stream.ts";

type Like<Value> = [Value] extends [bigint] ? bigint : [Value] extends [string] ? string : number;

type ResultOf<Event, Column> = Column extends Aggregate<never, infer Result>
  ? [Result] extends [SameAs<infer Field>] ? NonNullable<ValueAt<Event, Field>> | null
  : [Result] extends [NumberLike<infer Field> | null] ? Like<NonNullable<ValueAt<Event, Field>>> | null
  : Result
  : never;

/** An aggregate for each column. */
export type Aggregates<Event> = Readonly<Record<string, Aggregate<Explicit<Event>>>>;

export type ResultsOf<Event, Columns> = { -readonly [Name in keyof Columns]: ResultOf<Event, Columns[Name]> };

/** Events that are sorted into windows, by keys, or both. `Keys` are the columns that its rows have so far. */
export class GroupedStream<Event, Keys> {
  /** @internal */
  constructor(
    private readonly grouping: Grouping,
    private readonly latest?: { readonly identity: readonly Column[]; readonly isAcrossGroups: boolean },
  ) {}

  /** Makes a row for each combination of these fields, in place of one for the whole window. */
  groupBy<Field extends FieldOf<Event, Scalar>>(...fields: Field[]): GroupedStream<Event, Keys & KeysOf<Event, Field>> {
    const keys = [...this.grouping.keys, ...scalarColumns(this.grouping.input.columns, fields, "group by")];
    return new GroupedStream({ ...this.grouping, keys }, this.latest);
  }

  /**
   * For levels, as against flows: of the events in a row that agree in these fields, only the latest is aggregated. So a
   * reading that comes twice counts once.
   */
  latestBy(...fields: FieldsOf<Event, Scalar>): GroupedStream<Event, Keys> {
    return this.#withLatest(fields, false);
  }

  /**
   * As `latestBy`, but of the events in a whole window. So something that moves from one group to another counts only in
   * the group of its latest event. Each of the step's tasks holds all groups.
   */
  latestAcrossGroupsBy(...fields: FieldsOf<Event, Scalar>): GroupedStream<Event, Keys> {
    const { windows } = this.grouping;
    if (!windows) throw new UserError("Cannot take the latest across groups with no window: call window() first.");
    if (!windows.gapMs) return this.#withLatest(fields, true);
    throw new UserError("Cannot take the latest across the groups of sessions: each group has windows of its own.");
  }

  /**
   * Computes a column for each entry of `columns`. The step's state is stored under `name`. A table that it goes to
   * straight away shows open windows and late events. All else gets each row once, when its window closes. With no window,
   * a row is a running total, and can only end in a table.
   */
  aggregate<Columns extends Aggregates<Event>>(
    name: string,
    columns: Columns,
  ): Stream<Plain<Keys & ResultsOf<Event, Columns>>> {
    checkName("a step", name);
    const overAll = aggregating(columns, this.grouping.input.columns);
    const { identity = [], isAcrossGroups } = this.latest ?? {};
    const reducer = identity.length > 0 ? overLatest(identity, overAll, isAcrossGroups) : overAll;
    return new Stream(rowNodeOf(aggregateOf({ ...withImpliedWindows(this.grouping), name, reducer })));
  }

  /**
   * Keeps the first rows of each window and key in some order, and adds their ranks. The step's state is stored under
   * `name`. A table that it goes to straight away shows the current ranks. All else gets them when their window closes.
   *
   * @example The three highest bids of each auction
   * ```ts ignore
   * bids.groupBy("auction").top("highest", { limit: 3, orderBy: ["price desc"] }).to(postgresTable("highest_bids"));
   * ```
   */
  top<As extends string = "rank">(
    name: string,
    options: TopOptions<Event, As>,
  ): Stream<With<Event, Keys & Record<As, number>>> {
    if (this.latest) throw new UserError(`Cannot declare the step ${name}: latestBy goes only with aggregate.`);
    return new Stream(rowNodeOf(topOf(name, withImpliedWindows(this.grouping), options)));
  }

  #withLatest(fields: readonly string[], isAcrossGroups: boolean): GroupedStream<Event, Keys> {
    const identity = scalarColumns(this.grouping.input.columns, fields, "take the latest by");
    return new GroupedStream(this.grouping, { identity, isAcrossGroups });
  }
}
