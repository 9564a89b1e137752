/** How an updating step's rows leave for a table: each as it is now, or the word that it has gone. */
import { envelop } from "../../../log/mod.ts";
import { toTypedJson } from "../../../support/exact_json.ts";
import { cellOf, type Row } from "../../api/columns.ts";
import { ROW_ID } from "../../api/output.ts";
import { withinRecordLimit } from "../../api/value_checks.ts";
import type { Batch } from "../../columns/batch.ts";
import { type Key, keyOf, type RowChange } from "../../formats/row_change.ts";
import type { OutputPlan, TablePlan } from "../../plan/plan.ts";
import { hashOfJson } from "../../state/disk/key_text.ts";
import type { Branch, Origins } from "../flow.ts";
import type { Destination, Outlet } from "./outlet.ts";

/** Escapes can make text six times as long. */
const MAX_SURELY_FITTING_CHARS = 1_000_000;

/** Makes of a row the change that writes it. Where rows go by their ids, its key is still to be filled in. */
export function upserter({ shape, input }: OutputPlan): (row: Row, timeMs: number) => RowChange {
  const { keys, timeField, reducer: { columns } } = shape;
  return (row, timeMs) => {
    const cells: Row = {};
    let chars = 0;
    for (const column of columns) {
      const cell = cells[column.name] = cellOf(column, row[column.name]);
      if (typeof cell === "string") chars += cell.length;
    }
    if (chars > MAX_SURELY_FITTING_CHARS) withinRecordLimit(toTypedJson(cells));
    if (timeField === input.timeField) cells[timeField] = timeMs;
    return ["open", 0, keys[0] === ROW_ID ? [] : keyOf(keys, row), cells];
  };
}

export function withRowId(change: RowChange, id: string): RowChange {
  return change[2].length > 0 ? change : [change[0], 0, [id], change[3]];
}

/**
 * A row is dropped when its step takes it back, whatever the transforms in between would make of it now. If it then comes
 * through them in its new form, that takes the place of the drop.
 */
export function updateOutlet(plan: TablePlan, { outbox, topic }: Destination): Outlet<RowChange> {
  const { name, input, shape: { keys, updatedBy } } = plan;
  const upsert = upserter(plan);
  /** By id, a change's JSON, or the key of a row to drop. */
  const changes = new Map<string, string | Key>();
  const eachOf = <Item>(batch: Batch<Item>, { update }: Origins, changeOf: (item: Item, id: string) => string | Key) =>
    batch.rows().forEach((item, row) => {
      const id = update!.ids[batch.origins[row]];
      const change = changeOf(item, id);
      changes.set(id, change);
      outlet.heldBytes += id.length + change.length;
    });
  const removals: Branch<Row> = {
    name,
    input: updatedBy!,
    takes: "removals",
    add: (batch, origins) => eachOf(batch, origins, (row, id) => keys[0] === ROW_ID ? [id] : keyOf(keys, row)),
  };
  const outlet: Outlet<RowChange> & { heldBytes: number } = {
    name,
    input,
    takes: "additions",
    further: removals,
    heldBytes: 0,
    prepare: (batch, reject) => batch.map(upsert, reject),
    add: (batch, origins) => eachOf(batch, origins, (change, id) => toTypedJson(withRowId(change, id))),
    flush(received) {
      // A row keeps its partition when the step is rescaled, so the sink gets its changes in order.
      for (const [partition, some] of Map.groupBy(changes, ([id]) => hashOfJson(id) % topic.partitions)) {
        const entries = some.map(([, change]) =>
          typeof change === "string" ? change : toTypedJson(["drop", 0, change, {}])
        );
        for (const record of envelop(received, entries)) outbox.add(topic.name, partition, record);
      }
      changes.clear();
      outlet.heldBytes = 0;
    },
  };
  return outlet;
}
