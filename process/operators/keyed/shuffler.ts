import { toExactJson, toTypedJson } from "../../../support/exact_json.ts";
import type { KeyedNode } from "../../api/graph.ts";
import { carriable, withinRecordLimit } from "../../api/value_checks.ts";
import { type Key, keyOf } from "../../formats/row_change.ts";
import type { Branch } from "../flow.ts";
import { type RowEntry, RowShuffler } from "../row_shuffler.ts";
import type { Shuffler } from "../step.ts";

const MAX_HELD_CHARS = 8 * 1024 * 1024;

/** The row is JSON text, which is compact, orders events of one time that have no order, and gives each call a copy of its own. */
export type KeyedEvent = readonly [timeMs: number, key: Key, rowJson: string, order?: number];

/** Gathers rows, to be sent whole to the task that owns their key. */
export class KeyedShuffler extends RowShuffler implements Shuffler {
  readonly branches: readonly Branch<RowEntry | null>[];

  constructor({ name, input, keys }: KeyedNode) {
    super(MAX_HELD_CHARS);
    this.branches = [{
      name,
      input,
      prepare: (batch, reject) =>
        batch.map((row, timeMs, order) => {
          const plain = [timeMs, keyOf(keys, row), toTypedJson(carriable(row))] as const;
          const event: KeyedEvent = order > 0 ? [...plain, order] : plain;
          return { keyJson: toExactJson(event[1]), json: withinRecordLimit(toTypedJson(event)) };
        }, reject),
      add: this.add,
    }];
  }
}
