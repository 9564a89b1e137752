/** How rows leave, as JSON, for tables with a row for each event and for custom sinks. */
import { envelop } from "../../../log/mod.ts";
import { toTypedJson } from "../../../support/exact_json.ts";
import { cellOf, type Row } from "../../api/columns.ts";
import { carriable, withinRecordLimit } from "../../api/value_checks.ts";
import type { Received, RowChange } from "../../formats/row_change.ts";
import type { OutputPlan, TablePlan } from "../../plan/plan.ts";
import type { Destination, Outlet } from "./outlet.ts";

export function tableOutlet(plan: TablePlan, destination: Destination): Outlet<string> {
  return messageOutlet(plan, destination, inserter(plan));
}

export function customSinkOutlet(plan: OutputPlan, destination: Destination): Outlet<string> {
  const timed = timeAdder(plan);
  return messageOutlet(plan, destination, (row, timeMs) => carriable(timed(row, timeMs)));
}

/** Makes of an event the change that adds it to a table. */
export function inserter(plan: OutputPlan): (row: Row, timeMs: number) => RowChange {
  const { columns } = plan.shape.reducer;
  const timed = timeAdder(plan);
  return (event, timeMs) => {
    const row = timed(event, timeMs);
    const cells: Row = {};
    for (const column of columns) cells[column.name] = cellOf(column, row[column.name]);
    return ["insert", timeMs, [], cells];
  };
}

function messageOutlet(
  { name, input }: OutputPlan,
  { outbox, topic, taskPartition }: Destination,
  entryOf: (row: Row, timeMs: number) => unknown,
): Outlet<string> {
  let entriesJson: string[] = [];
  const outlet: Outlet<string> & { heldBytes: number } = {
    name,
    input,
    heldBytes: 0,
    prepare: (batch, reject) =>
      batch.map((row, timeMs) => withinRecordLimit(toTypedJson(entryOf(row, timeMs))), reject),
    add(batch) {
      for (const json of batch.rows()) {
        entriesJson.push(json);
        outlet.heldBytes += json.length;
      }
    },
    flush(received: Received) {
      if (entriesJson.length === 0) return;
      for (const record of envelop(received, entriesJson)) {
        outbox.add(topic.name, taskPartition % topic.partitions, record);
      }
      entriesJson = [];
      outlet.heldBytes = 0;
    },
  };
  return outlet;
}

function timeAdder({ input: { kind, timeField } }: OutputPlan): (row: Row, timeMs: number) => Row {
  return (row, timeMs) => kind === "aggregate" || row[timeField] === timeMs ? row : { ...row, [timeField]: timeMs };
}
