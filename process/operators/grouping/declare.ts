import { quote, UserError } from "../../../support/errors.ts";
import { ranking } from "../../aggregates/top.ts";
import { checkColumnNames, checkName, checkOptions } from "../../api/checks.ts";
import { checkFitForJson, type Column, resultColumn } from "../../api/columns.ts";
import { keyedInputOf } from "../../api/definitions.ts";
import type { AggregateNode, RowNode, Span } from "../../api/graph.ts";
import { type OrderBy, orderingOf } from "../../api/ordering.ts";
import { lastEndOf, type Windows } from "../../api/windows.ts";

const MAX_RANKS = 1000;

/** How a step sorts events into groups. */
export interface Grouping {
  readonly input: RowNode;
  readonly windows: Windows | undefined;
  readonly timeField: string;
  readonly keys: readonly Column[];
  /** By default it does if it has windows. */
  readonly showsWindow?: boolean;
}

export interface TopOptions<Event, As extends string> {
  /** How many rows each key has, up to 1,000. */
  readonly limit: number;
  /** Rows that agree in all of these are ranked by time, the earliest first, and then by their other fields. */
  readonly orderBy: OrderBy<Event>;
  /** Rows that agree in `orderBy` share a rank, and all that share the last one are kept, as with SQL's `rank()`. */
  readonly withTies?: boolean;
  /** The name of the column with the rank, which begins at 1. By default it is `rank`. */
  readonly as?: As;
}

export function aggregateOf(step: Grouping & Pick<AggregateNode, "name" | "reducer">): AggregateNode {
  const { name, input, windows, timeField, keys: keyFields, reducer, showsWindow = windows !== undefined } = step;
  checkName("a step", name);
  const edges = (showsWindow ? [timeField, "window_end"] : [])
    .map((name): Column => ({ name, type: "timestamp", isNullable: false }));
  const keys = keyFields.map(resultColumn);
  const columns = [...edges, ...keys, ...reducer.columns];
  const own = windows ? ["is_closed", "accumulators"] : reducer.hidden ? ["accumulators"] : [];
  checkColumnNames(name, [...columns.map(({ name }) => name), ...own]);
  return {
    ...step,
    kind: "aggregate",
    operator: windows?.gapMs ? "session" : "window",
    keys,
    keyFields,
    showsWindow,
    columns,
    inputs: [{ node: input, spanFor: (span, endlessMs) => windows ? windowedSpanOf(windows, span, endlessMs) : span }],
    definition: `${windows?.signature ?? "all time"} ${keyedInputOf(input, keyFields)}, giving ${reducer.signature}`,
    columnDefinitions: reducer.definitions,
  };
}

export function topOf<Event>(name: string, grouping: Grouping, options: TopOptions<Event, string>): AggregateNode {
  const { input, windows, timeField, keys, showsWindow = windows !== undefined } = grouping;
  const { limit, orderBy, withTies = false, as = "rank" } = checkOptions(name, options, [
    "limit",
    "orderBy",
    "withTies",
    "as",
  ]);
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_RANKS) {
    throw new UserError(
      `Cannot use ${quote(limit)} as the limit of ${name}: expected a whole number from 1 to ${MAX_RANKS}.`,
    );
  }
  const ordering = orderingOf(name, input.columns, orderBy);
  if (ordering.fields.length === 0) {
    throw new UserError(`Cannot declare the step ${name}: "orderBy" must name a field, as in ["price desc"].`);
  }
  checkFitForJson(name, input.columns);
  const given = [...showsWindow ? [timeField, "window_end"] : [], ...keys.map(({ name }) => name), as];
  const kept = input.columns.filter(({ name }) => !given.includes(name));
  const rank: Column = { name: as, type: "integer", isNullable: false };
  return aggregateOf({ ...grouping, name, reducer: ranking({ kept, rank, ordering, limit, withTies }) });
}

/** The times of the events from which the windows of a span are computed. */
export function windowedSpanOf(windows: Windows, { fromMs, toMs }: Span, endlessMs: number): Span {
  if (windows.gapMs) return { fromMs: fromMs - endlessMs, toMs };
  return {
    fromMs: Number.isFinite(fromMs) ? windows.startOf(fromMs) : fromMs,
    toMs: Number.isFinite(toMs) ? lastEndOf(windows, toMs - 1) : toMs,
  };
}
