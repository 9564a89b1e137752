import { parseTypedJson } from "../../../support/exact_json.ts";
import type { Column, Row } from "../../api/columns.ts";
import type { JoinNode } from "../../api/graph.ts";
import { valueIn } from "../../columns/paths.ts";
import type { JoinEntry } from "./shuffler.ts";

/** Chooses between two right events of one key and time. */
export function winsTie({ tieBreak, match }: JoinNode, entry: JoinEntry, rival: JoinEntry): boolean {
  const lead = compareTied(tieBreak, entry, rival);
  return match === "first" ? lead < 0 : lead > 0;
}

/** Orders right events of one time. What the tie-break and a keyed step's order leave open goes either way, but always the same. */
export function compareTied(
  tieBreak: Column | undefined,
  [, , , rowJson, order = 0]: JoinEntry,
  [, , , rivalJson, rivalOrder = 0]: JoinEntry,
): number {
  const idIn = (json: string) => valueIn(parseTypedJson<Row>(json), tieBreak!);
  return (tieBreak ? compareIds(idIn(rowJson), idIn(rivalJson)) : 0) || order - rivalOrder ||
    compareText(rowJson, rivalJson);
}

function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** Digits alone come first, by their value, so that 9 is below 10 whether it came as a number or as text. Nulls are last. */
function compareIds(a: unknown, b: unknown): number {
  if (isNumeric(a) && isNumeric(b)) return a < b ? -1 : a > b ? 1 : 0;
  const rankOf = (id: unknown) => id === null || id === undefined ? 2 : /^\d+$/.test(String(id)) ? 0 : 1;
  if (rankOf(a) !== rankOf(b)) return rankOf(a) - rankOf(b);
  const width = rankOf(a) === 0 ? Math.max(String(a).length, String(b).length) : 0;
  return compareText(String(a).padStart(width, "0"), String(b).padStart(width, "0"));
}

function isNumeric(id: unknown): id is number | bigint {
  return typeof id === "number" || typeof id === "bigint";
}
