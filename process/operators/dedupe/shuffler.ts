import { toExactJson } from "../../../support/exact_json.ts";
import type { DedupeNode } from "../../api/graph.ts";
import { Batch } from "../../columns/batch.ts";
import { keyOf } from "../../formats/row_change.ts";
import type { Branch } from "../flow.ts";
import { MAX_HELD_CHARS, orderedEntryOf } from "../ordered/entries.ts";
import { type RowEntry, RowShuffler } from "../row_shuffler.ts";
import type { Shuffler } from "../step.ts";

/** An entry is prepared with this at its end, where its time of receipt belongs. */
const NO_RECEIPT = "null]";

/** Sends each event whole, with its time of receipt, to the task that owns its key. */
export class DedupeShuffler extends RowShuffler implements Shuffler {
  readonly branches: readonly Branch<RowEntry>[];

  constructor({ name, input, keys }: DedupeNode) {
    super(MAX_HELD_CHARS);
    this.branches = [{
      name,
      input,
      prepare: (batch, reject) =>
        batch.map(
          (row, timeMs, order) => orderedEntryOf(toExactJson(keyOf(keys, row)), row, timeMs, order, null),
          reject,
        ),
      add: (batch, origins) => {
        const entries = batch.rows().map(({ keyJson, json }, row) => {
          const receiptMs = origins.receiptsMs![batch.origins[row]];
          // A record that has no timestamp goes by its event's time.
          const detail = Number.isNaN(receiptMs) ? batch.timesMs[row] : receiptMs;
          return { keyJson, json: `${json.slice(0, -NO_RECEIPT.length)}${detail}]` };
        });
        this.add(Batch.ofRows(entries, batch.timesMs, batch.origins), origins);
      },
    }];
  }
}
