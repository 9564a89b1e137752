import { range } from "../../../support/arrays.ts";
import { toExactJson } from "../../../support/exact_json.ts";
import type { Scalar } from "../../api/columns.ts";
import type { OverNode } from "../../api/graph.ts";
import { keyOf } from "../../formats/row_change.ts";
import type { Branch } from "../flow.ts";
import { MAX_HELD_CHARS, orderedEntryOf } from "../ordered/entries.ts";
import { type RowEntry, RowShuffler } from "../row_shuffler.ts";
import type { Shuffler } from "../step.ts";

/** What an event is sorted by among those of its time, and the aggregates' state over it alone. */
export type OverDetail = readonly [sortValues: readonly Scalar[], state: unknown];

export class OverShuffler extends RowShuffler implements Shuffler {
  readonly branches: readonly Branch<RowEntry | null>[];

  constructor({ name, input, keys, ordering, reducer }: OverNode) {
    super(MAX_HELD_CHARS);
    this.branches = [{
      name,
      input,
      prepare(batch, reject) {
        const states = reducer.createAccumulators();
        states.grow(batch.length);
        states.add(range(0, batch.length), reducer.prepare?.(batch, reject) ?? batch);
        let at = 0;
        return batch.map((row, timeMs, order) => {
          const state = states.stateAt(at++);
          const detail: OverDetail = [ordering.valuesOf(row), state];
          return orderedEntryOf(toExactJson(keyOf(keys, row)), row, timeMs, order, detail);
        }, reject);
      },
      add: this.add,
    }];
  }
}
