import { toTypedJson } from "../../../support/exact_json.ts";
import type { JoinNode } from "../../api/graph.ts";
import { carriable, withinRecordLimit } from "../../api/value_checks.ts";
import type { Branch } from "../flow.ts";
import { type RowEntry, RowShuffler } from "../row_shuffler.ts";
import type { Shuffler } from "../step.ts";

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
];

/** Gathers the rows of either side of a join, to be sent whole to the task that owns their key. */
export class JoinShuffler extends RowShuffler implements Shuffler {
  readonly branches: readonly Branch<RowEntry | null>[];

  constructor(node: JoinNode) {
    super(MAX_HELD_CHARS);
    const sides = [[LEFT, node.left, node.leftKey], [RIGHT, node.right, node.rightKey]] as const;
    this.branches = sides.map(([side, input, keyField]) => ({
      name: node.name,
      input,
      prepare: (batch, reject) =>
        batch.map((row, timeMs, order) => {
          const given = row[keyField] ?? null;
          if (given === null && !(side === LEFT && node.keepsUnmatched)) return null;
          const key = given === null ? null : String(given);
          const plain = [side, key, timeMs, toTypedJson(carriable(row))] as const;
          const entry: JoinEntry = order > 0 ? [...plain, order] : plain;
          return { keyJson: JSON.stringify(key), json: withinRecordLimit(JSON.stringify(entry)) };
        }, reject),
      add: this.add,
    }));
  }
}
