import { parseTypedJson } from "../../../support/exact_json.ts";
import { type Row, type Scalar, withTodaysIntegers } from "../../api/columns.ts";
import type { FullJoinNode } from "../../api/graph.ts";
import type { JoinEntry } from "../join/shuffler.ts";
import { compareTied } from "../join/tie_break.ts";
import type { Moment } from "./held_events.ts";

export const MAX_LISTED = 10_000;
export const MAX_LISTED_CHARS = 4 * 1024 * 1024;

/** The matches that a left event's row is to have. It is undefined if they are too many for a list. */
export function chosenAmong(node: FullJoinNode, moments: Iterable<Moment>): JoinEntry[] | undefined {
  const { match, ordering, tieBreak } = node;
  const isSorted = ordering.fields.length > 0;
  const compare = (a: JoinEntry, b: JoinEntry) =>
    (isSorted ? ordering.compare(a[5] as Scalar[], b[5] as Scalar[]) : 0) || a[2] - b[2] || compareTied(tieBreak, a, b);
  const chosen: JoinEntry[] = [];
  let chars = 0;
  for (const [entries] of moments) {
    for (const entry of entries) {
      if (match === "list") {
        if (chosen.push(entry) > MAX_LISTED || (chars += entry[3].length) > MAX_LISTED_CHARS) return undefined;
      } else if (chosen.length === 0 || compare(entry, chosen[0]) < 0 === (match === "first")) chosen[0] = entry;
    }
    if (match === "all" || (match === "first" && !isSorted)) break;
  }
  return chosen.sort(compare);
}

/** Either side may have no event. `timeMs` is any time in their window, if the join has windows. */
export function joinedRow(
  node: FullJoinNode,
  left: JoinEntry | undefined,
  matches: readonly JoinEntry[],
  timeMs: number,
): Row {
  const { windows, match, as } = node;
  const row = left
    ? withTodaysIntegers(node.left.columns, parseTypedJson(left[3]))
    : Object.fromEntries(node.left.columns.map(({ name }) => [name, null]));
  if (windows) row.window_end = windows.endOf(row.window_start = windows.startOf(timeMs));
  const rights = matches.map(([, , , rowJson]) => withTodaysIntegers(node.right.columns, parseTypedJson(rowJson)));
  row[as] = match === "list" ? rights : rights[0] ?? null;
  return row;
}
