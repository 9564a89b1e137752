import { toTypedJson } from "../../../support/exact_json.ts";
import { fieldName, type Row, type Scalar } from "../../api/columns.ts";
import type { FullJoinNode, JoinNode } from "../../api/graph.ts";
import { carriable, withinRecordLimit } from "../../api/value_checks.ts";
import { valueIn } from "../../columns/paths.ts";
import type { Branch } from "../flow.ts";
import { type RowEntry, RowShuffler } from "../row_shuffler.ts";
import type { Shuffler } from "../step.ts";
import { joinKeyIn } from "./join_key.ts";

const MAX_HELD_CHARS = 2 * 1024 * 1024;

export const LEFT = 0;
export const RIGHT = 1;

/** A left event with a null key matches nothing. The row stays JSON text unless it is needed, which most right ones never are. */
export type JoinEntry = readonly [
  side: typeof LEFT | typeof RIGHT,
  key: string | null,
  timeMs: number,
  rowJson: string,
  order?: number,
  /** Only where the join has them: a left event's `until`, or what a right one is sorted by. */
  detail?: number | readonly Scalar[],
];

/** Gathers the rows of either side of a join, to be sent whole to the task that owns their key. */
export class JoinShuffler extends RowShuffler implements Shuffler {
  readonly branches: readonly Branch[];

  constructor(node: JoinNode | FullJoinNode) {
    super(MAX_HELD_CHARS);
    const full = node.operator === "full_join" ? node : undefined;
    const sides = [
      [LEFT, node.left, node.leftKeys, node.keepsUnmatched, full?.until && untilReader(full)],
      [RIGHT, node.right, node.rightKeys, full?.keepsUnmatchedRight, undefined],
    ] as const;
    this.branches = sides.map(([side, input, keys, keepsUnmatched, untilOf]): Branch<RowEntry | null> => ({
      name: node.name,
      input,
      prepare: (batch, reject) =>
        batch.map((row, timeMs, order) => {
          const key = joinKeyIn(row, keys);
          if (key === null && !keepsUnmatched) return null;
          const rowJson = toTypedJson(carriable(row));
          const entry: JoinEntry = untilOf
            ? [side, key, timeMs, rowJson, order, untilOf(row)]
            : order > 0
            ? [side, key, timeMs, rowJson, order]
            : [side, key, timeMs, rowJson];
          return { keyJson: JSON.stringify(key), json: withinRecordLimit(toTypedJson(entry)) };
        }, reject),
      add: this.add,
    }));
  }
}

/** With `after` as well, an event needs no `until` of its own. */
function untilReader({ until, afterMs }: FullJoinNode): (row: Row) => number {
  return (row) => {
    const untilMs = valueIn(row, until!) ?? (afterMs < Infinity ? Number.MAX_SAFE_INTEGER : undefined);
    if (typeof untilMs === "number") return untilMs;
    throw new Error(`it has no ${fieldName(until!)}, so nothing says how long to wait for a match`);
  };
}
