/** How an updating step's rows leave for a table: each as it is now, or the word that it has gone. */
import { envelop } from "../../../log/mod.ts";
import { toTypedJson } from "../../../support/exact_json.ts";
import { cellOf, type Row } from "../../api/columns.ts";
import { ROW_ID } from "../../api/output.ts";
import { withinRecordLimit } from "../../api/value_checks.ts";
import { type Key, keyOf, type RowChange } from "../../formats/row_change.ts";
import type { OutputPlan, TablePlan } from "../../plan/plan.ts";
import { hashOfJson } from "../../state/disk/key_text.ts";
import type { Branch } from "../flow.ts";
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
  const entriesByPartition = new Map<number, string[]>();
  /** By id, the keys of the rows that were taken back last, and that have not come again. */
  const gone = new Map<string, Key>();
  const send = (id: string, change: RowChange) => {
    // A row keeps its partition when the step is rescaled, so the sink gets its changes in order.
    const partition = hashOfJson(id) % topic.partitions;
    const json = toTypedJson(change);
    if (!entriesByPartition.get(partition)?.push(json)) entriesByPartition.set(partition, [json]);
    outlet.heldBytes += json.length;
  };
  const dropGone = () => {
    for (const [id, key] of gone) send(id, ["drop", 0, key, {}]);
    gone.clear();
  };
  const removals: Branch<Row> = {
    name,
    input: updatedBy!,
    takes: "removals",
    add(batch, { update }) {
      // A large batch comes in parts, each of which begins further on.
      if (batch.origins[0] === 0) dropGone();
      batch.rows().forEach((row, at) => {
        const id = update!.ids[batch.origins[at]];
        gone.set(id, keys[0] === ROW_ID ? [id] : keyOf(keys, row));
      });
    },
  };
  const outlet: Outlet<RowChange> & { heldBytes: number } = {
    name,
    input,
    takes: "additions",
    further: removals,
    heldBytes: 0,
    prepare: (batch, reject) => batch.map(upsert, reject),
    add: (batch, { update }) =>
      batch.rows().forEach((change, at) => {
        const id = update!.ids[batch.origins[at]];
        gone.delete(id);
        send(id, withRowId(change, id));
      }),
    flush(received) {
      dropGone();
      for (const [partition, entries] of entriesByPartition) {
        for (const record of envelop(received, entries)) outbox.add(topic.name, partition, record);
      }
      entriesByPartition.clear();
      outlet.heldBytes = 0;
    },
  };
  return outlet;
}
