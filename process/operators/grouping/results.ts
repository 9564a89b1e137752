import { gather } from "../../../support/arrays.ts";
import { parseExactJson } from "../../../support/exact_json.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { Batch, MAX_BATCH_ROWS } from "../../columns/batch.ts";
import { ValueVector, type Vector } from "../../columns/vector.ts";
import { Rejection } from "../../decode/event.ts";
import { type Changes, rowVectorsOf } from "../../formats/change_blocks.ts";
import type { Groups } from "../../formats/groups.ts";
import type { OperatorListener } from "../step.ts";
import { keysOf, rowsOfGroup } from "./group_rows.ts";

/** Tells the tables of rows that have closed or of corrections, and reports those on which a user's function has failed. */
export function giveFinal(node: AggregateNode, listener: OperatorListener, changes: Changes): void {
  const { groups, chosen } = changes;
  if (chosen.length === 0) return;
  listener.onChanges?.(changes);
  if (!node.reducer.failureIn) return;
  for (const group of chosen) {
    const failure = node.reducer.failureIn(groups.accumulators.stateAt(group));
    if (failure) {
      const [key] = keysOf(node, groups.keys, Int32Array.of(groups.keyNumbers[group]));
      const [row] = rowsOfGroup(
        node,
        groups.startsMs[group],
        groups.endsMs[group],
        key,
        groups.accumulators.stateAt(group),
      );
      listener.onRejected(row ?? {}, new Rejection(`the step ${node.name} threw ${failure}`));
    }
  }
}

/** Sends closed rows on beyond the tables. `watermarkMs` is the operator's, from before they closed. */
export function giveResults(
  node: AggregateNode,
  { onBatch, onRow }: OperatorListener,
  groups: Groups,
  chosen: Int32Array,
  watermarkMs: number,
): void {
  if (onRow && (node.reducer.rowsOf || !node.showsWindow)) {
    const { startsMs, endsMs, accumulators } = groups;
    return keysOf(node, groups.keys, gather(groups.keyNumbers, chosen)).forEach((key, at) => {
      const group = chosen[at];
      for (const row of rowsOfGroup(node, startsMs[group], endsMs[group], key, accumulators.stateAt(group))) {
        onRow(row, endsMs[group] - 1, watermarkMs, 0);
      }
    });
  }
  for (let from = 0; onBatch && from < chosen.length; from += MAX_BATCH_ROWS) {
    onBatch(batchOf(node, groups, chosen.subarray(from, from + MAX_BATCH_ROWS)), watermarkMs);
  }
}

/** A row has the time of its window's last millisecond, so that it is not behind the watermark before it. */
function batchOf(node: AggregateNode, groups: Groups, chosen: Int32Array): Batch {
  const timesMs = gather(groups.endsMs, chosen);
  for (let row = 0; row < timesMs.length; row++) timesMs[row]--;
  const vectors = rowVectorsOf(node, groups, chosen);
  const named = node.columns.map(({ name, type }, index) =>
    [name, type === "json" ? parsed(vectors[index]) : vectors[index]] as const
  );
  return Batch.ofVectors(new Map(named), timesMs);
}

function parsed(texts: Vector): Vector {
  return new ValueVector(
    Array.from({ length: texts.length }, (_, row) => parseExactJson(texts.fieldAt(row) as string)),
  );
}
