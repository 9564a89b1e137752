import { type Duration, formatDuration } from "../../../support/duration.ts";
import { quote, UserError } from "../../../support/errors.ts";
import type { Aggregate } from "../../aggregates/aggregates.ts";
import { aggregating } from "../../aggregates/reducers.ts";
import { checkName, checkOptions, checkPeriodMs } from "../../api/checks.ts";
import { checkFitForJson, type Scalar, scalarColumns, withColumns } from "../../api/columns.ts";
import { keyedInputOf } from "../../api/definitions.ts";
import type { FieldOf } from "../../api/field_types.ts";
import { type OverNode, type RowNode, timeFieldAfter } from "../../api/graph.ts";
import { type OrderBy, orderingOf } from "../../api/ordering.ts";

/** With neither `rows` nor `period`, an aggregate is over all of the key's events so far. */
export interface OverOptions<Event> {
  /** The fields in which the events of one aggregate agree. By default all events count together. */
  readonly by?: readonly FieldOf<Event, Scalar>[];
  /** How many events count: the event itself, and those just before it. */
  readonly rows?: number;
  /** How much older than the event those that count may be, inclusive. All of its own millisecond count too. */
  readonly period?: Duration;
  /** The order of events that have the same time. */
  readonly orderBy?: OrderBy<Event>;
}

export function overOf<Event>(
  name: string,
  input: RowNode,
  options: OverOptions<Event>,
  aggregates: Readonly<Record<string, Aggregate>>,
): OverNode {
  checkName("a step", name);
  const { by = [], rows, period, orderBy } = checkOptions(name, options, ["by", "rows", "period", "orderBy"]);
  if (!Array.isArray(by)) throw new UserError(`Cannot declare the step ${name}: "by" must be a list of fields.`);
  if (rows !== undefined && period !== undefined) {
    throw new UserError(`Cannot declare the step ${name}: it takes "rows" or "period", and not both.`);
  }
  if (rows !== undefined && !(Number.isSafeInteger(rows) && rows >= 1)) {
    throw new UserError(`Cannot use ${quote(rows)} as the rows of ${name}: expected a whole number from 1.`);
  }
  checkFitForJson(name, input.columns);
  const periodMs = period === undefined ? Infinity : checkPeriodMs(`the period of ${name}`, period);
  const keys = scalarColumns(input.columns, by, `key ${name} by`);
  const ordering = orderingOf(name, input.columns, orderBy);
  const reducer = aggregating(aggregates ?? {}, input.columns);
  if (reducer.columns.length === 0) throw new UserError(`Cannot declare the step ${name}: it needs an aggregate.`);
  const frame = period ? `the last ${formatDuration(periodMs)}` : rows ? `the last ${rows} rows` : "all rows so far";
  return {
    kind: "over",
    operator: "over",
    name,
    columns: withColumns(input.columns, reducer.columns),
    timeField: timeFieldAfter(input),
    inputs: [{
      node: input,
      spanFor: ({ fromMs, toMs }, endlessMs) => ({ fromMs: fromMs - (period ? periodMs : endlessMs), toMs }),
    }],
    definition: `${frame} ${keyedInputOf(input, keys)}, in order of ${ordering.signature}`,
    columnDefinitions: reducer.definitions,
    decidesOnce: true,
    input,
    keys,
    ordering,
    rowCount: rows ?? Infinity,
    periodMs,
    reducer,
  };
}
