/** How a stage's rows leave for topics, for tables with a row for each event, for Parquet and for custom sinks. */
import { encodeJsonMessages, type NewRecord, partitionOfKey, type Topic } from "../../../log/mod.ts";
import { fieldsReader } from "../../../support/fields.ts";
import { toPooledBytes } from "../../../support/text.ts";
import { cellOf, type ColumnType, type Row, type Scalar } from "../../api/columns.ts";
import { Rejection } from "../../decode/event.ts";
import { HOUR_MS, RowPacker } from "../../formats/parquet_rows.ts";
import { presentValue, type Received, type RowChange } from "../../formats/row_change.ts";
import type { OutputPlan, ParquetPlan, TablePlan, TopicPlan } from "../../plan/plan.ts";
import type { Branch } from "../flow.ts";
import type { Outbox } from "./outbox.ts";

/** Within what a broker takes by default. */
const MAX_RESULT_BYTES = 1_000_000;
/** From this much of one hour in one commit, a task's rows go to a sink task of their own. */
const HEAVY_HOUR_CHARS = 2 * 1024 * 1024;

export interface Outlet<Item = unknown> extends Branch<Item> {
  /** The size of what has not gone to the outbox yet. */
  readonly heldChars: number;
  flush(received: Received): void;
}

/** Where an outlet writes to, and from which task. */
export interface Destination {
  readonly outbox: Outbox;
  readonly topic: Topic;
  readonly taskPartition: number;
}

export function topicOutlet(plan: TopicPlan, { outbox, topic, taskPartition }: Destination): Outlet<NewRecord> {
  const { input, columns, keyFields } = plan;
  const timed = timeAdder(plan);
  return {
    name: plan.name,
    input,
    heldChars: 0,
    prepare(event, timeMs) {
      const stored = timed(event, timeMs);
      const row: Row = {};
      for (const column of columns) row[column.name] = presentValue(column, (stored[column.name] ?? null) as Scalar);
      const keyValues = keyFields.map((name) => row[name]);
      const key = keyFields.length === 0 && input.kind !== "aggregate"
        ? undefined
        : toPooledBytes(keyValues.length === 1 ? String(keyValues[0]) : JSON.stringify(keyValues));
      const value = toPooledBytes(JSON.stringify(row));
      if (value.length + (key?.length ?? 0) <= MAX_RESULT_BYTES) return { key, value };
      throw new Rejection(`its record for ${plan.name} is over the limit of ${MAX_RESULT_BYTES / 1e6} MB`);
    },
    add(record) {
      const partition = record.key ? partitionOfKey(record.key, topic.partitions) : taskPartition % topic.partitions;
      outbox.add(topic.name, partition, record);
      return false;
    },
    flush() {},
  };
}

export function tableOutlet(plan: TablePlan, destination: Destination): Outlet<string> {
  return messageOutlet(plan, destination, inserter(plan));
}

export function customSinkOutlet(plan: OutputPlan, destination: Destination): Outlet<string> {
  return messageOutlet(plan, destination, timeAdder(plan));
}

function messageOutlet(
  { name, input }: OutputPlan,
  { outbox, topic, taskPartition }: Destination,
  entryOf: (row: Row, timeMs: number) => unknown,
): Outlet<string> {
  let entriesJson: string[] = [];
  const outlet = {
    name,
    input,
    heldChars: 0,
    prepare: (row: Row, timeMs: number) => JSON.stringify(entryOf(row, timeMs)),
    add(json: string) {
      entriesJson.push(json);
      outlet.heldChars += json.length;
      return false;
    },
    flush(received: Received) {
      if (entriesJson.length === 0) return;
      for (const record of encodeJsonMessages(received, entriesJson)) {
        outbox.add(topic.name, taskPartition % topic.partitions, record);
      }
      entriesJson = [];
      outlet.heldChars = 0;
    },
  };
  return outlet;
}

/** An hour's rows go to one sink task, which makes few and large files, unless they come too fast for one. */
export function parquetOutlet(
  plan: ParquetPlan,
  { outbox, topic, taskPartition }: Destination,
): Outlet<unknown[]> {
  const { name, input, columns } = plan;
  const [timed, valuesOf] = [timeAdder(plan), fieldsReader(columns.map(({ name }) => name))];
  const placesOf = (wanted: ColumnType) => columns.flatMap(({ type }, index) => type === wanted ? index : []);
  const [integers, jsons] = [placesOf("integer"), placesOf("json")];
  const timeAt = columns.findIndex(({ name }) => name === input.timeField);
  const byHour = new Map<number, RowPacker[]>();
  let packer: RowPacker | undefined;
  const outlet = {
    name,
    input,
    heldChars: 0,
    prepare(event: Row, timeMs: number) {
      const values = valuesOf(timed(event, timeMs));
      for (const at of integers) {
        if (Math.abs(values[at] as number) < 2 ** 63 || (values[at] ?? null) === null) continue;
        throw new Rejection(`its ${columns[at].name} does not fit in the 64 bits that ${name}/ has for it`);
      }
      for (const at of jsons) values[at] = cellOf(columns[at], values[at]);
      return values;
    },
    add(values: unknown[]) {
      const hour = Math.floor(values[timeAt] as number / HOUR_MS);
      if (packer?.hour !== hour) packer = byHour.get(hour)?.at(-1);
      if (!packer || packer.isFull) {
        byHour.set(hour, [...byHour.get(hour) ?? [], packer = new RowPacker(columns, hour)]);
      }
      const charsBefore = packer.packedChars;
      packer.add(values);
      outlet.heldChars += packer.packedChars - charsBefore;
      return false;
    },
    flush() {
      for (const [hour, packers] of byHour) {
        const isHeavy = packers.reduce((sum, { wholeChars }) => sum + wholeChars, 0) >= HEAVY_HOUR_CHARS;
        const partition = (Math.abs(hour) + (isHeavy ? taskPartition : 0)) % topic.partitions;
        for (const one of packers) outbox.add(topic.name, partition, one.toRecord());
      }
      byHour.clear();
      packer = undefined;
      outlet.heldChars = 0;
    },
  };
  return outlet;
}

/** Makes of an event the change that adds it to a table. */
export function inserter(plan: OutputPlan): (row: Row, timeMs: number) => RowChange {
  const { reducer } = plan.shape;
  const timed = timeAdder(plan);
  return (row, timeMs) => ["insert", timeMs, [], reducer.add(reducer.create(), timed(row, timeMs), timeMs)!];
}

function timeAdder({ input: { kind, timeField } }: OutputPlan): (row: Row, timeMs: number) => Row {
  return (row, timeMs) => kind === "aggregate" || row[timeField] === timeMs ? row : { ...row, [timeField]: timeMs };
}
