import { type Duration, formatDuration } from "../../../support/duration.ts";
import { quote, UserError } from "../../../support/errors.ts";
import { checkDurationMs, checkName, checkOptions } from "../../api/checks.ts";
import { checkFitForJson, type FieldOf, type Scalar, scalarColumns, withColumns } from "../../api/columns.ts";
import { originOf } from "../../api/definitions.ts";
import { type JoinNode, type RowNode, timeFieldAfter } from "../../api/graph.ts";

type KeyField<Event> = FieldOf<Event, string | number | bigint>;

export interface JoinOptions<Left, Right, As extends string> {
  /** The field that both must agree in, as text, or its name in each. An event without it matches nothing. */
  readonly on: (KeyField<Left> & KeyField<Right>) | readonly [left: KeyField<Left>, right: KeyField<Right>];
  /** A match may be this much earlier than the event, inclusive. By default, no earlier. */
  readonly before?: Duration;
  /** A match may be this much later than the event, inclusive. By default, no later. */
  readonly after?: Duration;
  /** Which one to take of several, in order of time. */
  readonly match: "first" | "last";
  /** The field that puts matches of the same time in order. Ids of digits alone go by their value. */
  readonly tieBreak?: FieldOf<Right, Scalar>;
  /** The field to add, which holds the match. */
  readonly as: As;
}

export function joinOf<Left, Right>(
  name: string,
  [left, right]: readonly [RowNode, RowNode],
  options: JoinOptions<Left, Right, string>,
  keepsUnmatched: boolean,
): JoinNode {
  checkName("a step", name);
  const { on, before = "0s", after = "0s", match, tieBreak, as } = checkOptions(name, options, [
    "on",
    "before",
    "after",
    "match",
    "tieBreak",
    "as",
  ]);
  checkFitForJson(name, [...left.columns, ...right.columns]);
  const [leftKey, rightKey] = typeof on === "string" ? [on, on] : on ?? [];
  scalarColumns(left.columns, [leftKey], `join ${name} on`);
  scalarColumns(right.columns, [rightKey], `join ${name} on`);
  if (tieBreak !== undefined) scalarColumns(right.columns, [tieBreak], `break the ties of ${name} by`);
  if (match !== "first" && match !== "last") {
    throw new UserError(`Cannot use ${quote(match)} as the match of ${name}: expected "first" or "last".`);
  }
  if (typeof as !== "string" || as === timeFieldAfter(left)) {
    throw new UserError(`Cannot declare the join ${name}: "as" must name a field to hold the match.`);
  }
  const beforeMs = checkDurationMs(`the "before" of ${name}`, before);
  const afterMs = checkDurationMs(`the "after" of ${name}`, after);
  return {
    kind: "join",
    operator: "join",
    inputs: [
      { node: left, spanFor: (span) => span },
      { node: right, spanFor: ({ fromMs, toMs }) => ({ fromMs: fromMs - beforeMs, toMs: toMs + afterMs }) },
    ],
    definition: `the ${match} of ${originOf(right)} by ${rightKey} for each of ${originOf(left)} by ${leftKey}, from ` +
      `${formatDuration(beforeMs)} before to ${formatDuration(afterMs)} after, ties by ${tieBreak ?? "content"}`,
    name,
    columns: withColumns(left.columns, [{ name: as, type: "json", isNullable: keepsUnmatched }]),
    timeField: timeFieldAfter(left),
    left,
    right,
    leftKey,
    rightKey,
    beforeMs,
    afterMs,
    match,
    tieBreak,
    as,
    keepsUnmatched,
  };
}
