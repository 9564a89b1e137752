import { type Duration, formatDuration } from "../../../support/duration.ts";
import { quote, UserError } from "../../../support/errors.ts";
import { isObject } from "../../../support/json.ts";
import { checkDurationMs, checkName, checkOptions } from "../../api/checks.ts";
import {
  checkFitForJson,
  type Column,
  fieldName,
  findColumn,
  nullable,
  objectColumn,
  type Scalar,
  scalarColumns,
  withColumns,
} from "../../api/columns.ts";
import { originOf } from "../../api/definitions.ts";
import type { FieldOf, With } from "../../api/field_types.ts";
import { type FullJoinNode, type JoinNode, type RowNode, type Span, timeFieldAfter } from "../../api/graph.ts";
import { type OrderBy, orderingOf } from "../../api/ordering.ts";
import type { Windows } from "../../api/windows.ts";
import { windowedSpanOf } from "../grouping/declare.ts";

type KeyField<Event> = FieldOf<Event, string | number | bigint | boolean>;

/** What both events must agree in, as text. An event that lacks any of it matches nothing. */
export type JoinKey<Left, Right> =
  | (KeyField<Left> & KeyField<Right>)
  | readonly [left: KeyField<Left>, right: KeyField<Right>]
  | { readonly [Field in KeyField<Left>]?: KeyField<Right> };

export type Match = FullJoinNode["match"];
export type Within = Windows | "all time";

export interface JoinOptions<Left, Right, As extends string, Matches extends Match, Bound extends Within> {
  /** A field of both, or `{ field: field }` with one or more fields of the event and what each is called in its match. */
  readonly on: JoinKey<Left, Right>;
  /** A match may be this much earlier than the event, inclusive. By default, no earlier. */
  readonly before?: Duration;
  /** A match may be this much later than the event, inclusive. By default, no later, unless there is an `until`. */
  readonly after?: Duration;
  /** The event's field that has the time up to which it may be matched, inclusive. */
  readonly until?: FieldOf<Left, number>;
  /** In place of those three: a match must be in the same window, or may be of any time. */
  readonly within?: Bound;
  /** `all` gives a row for each match, and `list` one row with all of them. The others take one, by their order. */
  readonly match: Matches;
  /** The order of the matches. By default, and where they agree in these fields, it is that of time. */
  readonly orderBy?: OrderBy<Right>;
  /** The field that puts matches of the same time in order. Ids of digits alone go by their value. */
  readonly tieBreak?: FieldOf<Right, Scalar>;
  /** The field to add, which holds the match. */
  readonly as: As;
}

/** A row of a join. `Missing` is null if an event stays without a match. */
export type Joined<Left, Right, As extends string, Matches, Bound, Missing = never> = With<
  Left,
  & Record<As, Matches extends "list" ? Right[] : Right | Missing>
  & ([Bound] extends [never] ? unknown
    : Bound extends Windows ? Record<"window_start" | "window_end", number>
    : unknown)
>;

/** Which events stay if they have no match. */
export type Outer = "neither" | "left" | "right" | "both";

type Sides = readonly [left: RowNode, right: RowNode];
type Reach = Pick<FullJoinNode, "beforeMs" | "afterMs" | "until" | "windows">;

export function joinOf<Left, Right>(
  name: string,
  sides: Sides,
  options: JoinOptions<Left, Right, string, Match, Within>,
  outer: Outer,
): JoinNode | FullJoinNode {
  checkOptions(name, options, ["on", "before", "after", "until", "within", "match", "orderBy", "tieBreak", "as"]);
  const [left, right] = sides;
  const { match, as } = options;
  const common = commonOf(name, sides, options, outer === "left" || outer === "both");
  const [tieBreak] = scalarColumns(right.columns, [options.tieBreak ?? []].flat(), `break the ties of ${name} by`);
  if (!["first", "last", "all", "list"].includes(match)) {
    throw new UserError(
      `Cannot use ${quote(match)} as the match of ${name}: expected "first", "last", "all" or "list".`,
    );
  }
  const reach = reachOf(name, left, options);
  const { beforeMs, afterMs, until, windows } = reach;
  const ordering = orderingOf(name, right.columns, options.orderBy);
  const keepsUnmatchedRight = outer === "right" || outer === "both";
  checkCombination(name, options, outer);

  const isFixed = !until && !options.within;
  const hasLeftTime = isFixed && !keepsUnmatchedRight;
  const definition = `the ${match} of ${originOf(right)} by ${common.rightKeys.map(fieldName)} for each of ` +
    `${originOf(left)} by ${common.leftKeys.map(fieldName)}, ${describe(reach)}, ties by ${
      options.tieBreak ?? "content"
    }`;
  const leftTimeInputs = [
    { node: left, spanFor: (span: Span) => span },
    { node: right, spanFor: ({ fromMs, toMs }: Span) => ({ fromMs: fromMs - beforeMs, toMs: toMs + afterMs }) },
  ];
  const join = { ...common, beforeMs, afterMs, tieBreak, definition, inputs: leftTimeInputs };
  if (isFixed && ordering.fields.length === 0 && (match === "first" || match === "last")) {
    return { ...join, operator: "join", match };
  }
  const edges = (windows ? ["window_start", "window_end"] : [])
    .map((name): Column => ({ name, type: "timestamp", isNullable: false }));
  const matched: Column = match === "list" ? { name: as, type: "json", isNullable: false } : common.columns.at(-1)!;
  const spanFor = (span: Span, endlessMs: number) => inputSpanOf(reach, span, endlessMs);
  return {
    ...join,
    ...reach,
    operator: "full_join",
    definition: `${definition}, in order of ${ordering.signature}, keeping ${outer} unmatched`,
    inputs: hasLeftTime ? leftTimeInputs : sides.map((node) => ({ node, spanFor })),
    columns: withColumns(keepsUnmatchedRight ? nullable(left.columns) : left.columns, [...edges, matched]),
    timeField: hasLeftTime ? common.timeField : windows ? "window_time" : "join_time",
    decidesOnce: options.within !== "all time",
    match,
    ordering,
    keepsUnmatchedRight,
    hasLeftTime,
  };
}

/** What all kinds of join declare alike. */
export function commonOf(
  name: string,
  [left, right]: Sides,
  { on, as }: { readonly on: unknown; readonly as: string },
  keepsUnmatched: boolean,
): Pick<
  JoinNode,
  | "kind"
  | "name"
  | "left"
  | "right"
  | "leftKeys"
  | "rightKeys"
  | "as"
  | "keepsUnmatched"
  | "columns"
  | "timeField"
  | "decidesOnce"
> {
  checkName("a step", name);
  checkFitForJson(name, [...left.columns, ...right.columns]);
  const pairs = (isObject(on) ? Object.entries(on) : [Array.isArray(on) ? on : [on, on]]) as string[][];
  if (pairs.length === 0 || pairs[0].length !== 2) {
    throw new UserError(`Cannot join ${name} on ${quote(on)}: expected a field, or { field: field } with one or more.`);
  }
  const [leftKeys, rightKeys] = [left, right].map(({ columns }, side) =>
    scalarColumns(columns, pairs.map((pair) => pair[side]), `join ${name} on`)
  );
  const timeField = timeFieldAfter(left);
  if (typeof as !== "string" || as === timeField) {
    throw new UserError(`Cannot declare the join ${name}: "as" must name a field to hold the match.`);
  }
  const columns = withColumns(left.columns, [objectColumn(as, right.columns, keepsUnmatched)]);
  return {
    kind: "join",
    name,
    left,
    right,
    leftKeys,
    rightKeys,
    as,
    keepsUnmatched,
    columns,
    timeField,
    decidesOnce: true,
  };
}

function reachOf(
  name: string,
  left: RowNode,
  { before, after, until, within }: { before?: Duration; after?: Duration; until?: string; within?: Within },
): Reach {
  if (within !== undefined) {
    if ([before, after, until].some((bound) => bound !== undefined)) {
      throw new UserError(
        `Cannot declare the join ${name}: "within" takes the place of "before", "after" and "until".`,
      );
    }
    if (within === "all time") return { beforeMs: Infinity, afterMs: Infinity, until: undefined, windows: undefined };
    if (typeof within?.startOf === "function" && !within.gapMs && (within.everyMs ?? Infinity) >= within.endOf(0)) {
      return { beforeMs: 0, afterMs: 0, until: undefined, windows: within };
    }
    throw new UserError(
      `Cannot join ${name} within ${
        within?.signature ?? quote(within)
      }: expected tumbling or calendar windows, or "all time".`,
    );
  }
  const column = until === undefined ? undefined : findColumn(left.columns, until, `join ${name} until`);
  if (column && column.type !== "timestamp") {
    throw new UserError(`Cannot join ${name} until ${quote(until)}: its schema must be a timestamp().`);
  }
  return {
    beforeMs: checkDurationMs(`the "before" of ${name}`, before ?? "0s"),
    afterMs: column && after === undefined ? Infinity : checkDurationMs(`the "after" of ${name}`, after ?? "0s"),
    until: column,
    windows: undefined,
  };
}

function checkCombination(
  name: string,
  { match, within, orderBy, tieBreak }: { match: Match; within?: Within; orderBy?: unknown; tieBreak?: unknown },
  outer: Outer,
): void {
  const refuse = (cause: string) => {
    throw new UserError(`Cannot declare the join ${name}: ${cause}.`);
  };
  if (within === "all time" && (match !== "all" || outer !== "neither")) {
    refuse('within all time a further match can always come, so it must be a join() with match: "all"');
  }
  if ((outer === "right" || outer === "both") && match !== "all") refuse('a right or full join needs match: "all"');
  if (match === "all" && (orderBy || tieBreak)) refuse('match: "all" gives each match as it comes, in no order');
}

function describe({ beforeMs, afterMs, until, windows }: Reach): string {
  if (windows || beforeMs === Infinity) return `within ${windows?.signature ?? "all time"}`;
  const ends = [...until ? [fieldName(until)] : [], ...afterMs < Infinity ? [`${formatDuration(afterMs)} after`] : []];
  return `from ${formatDuration(beforeMs)} before to ${ends.join(" or ")}`;
}

/** For rows that have the time at which they are complete, which either event may have set. */
function inputSpanOf({ beforeMs, afterMs, windows }: Reach, span: Span, endlessMs: number): Span {
  if (windows) return windowedSpanOf(windows, span, endlessMs);
  const widthMs = beforeMs + afterMs;
  return { fromMs: span.fromMs - (widthMs < Infinity ? widthMs : endlessMs), toMs: span.toMs };
}
