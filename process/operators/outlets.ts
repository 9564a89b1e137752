/** How a stage's rows leave for topics, for tables with a row for each event, for Parquet and for custom sinks. */
import { encodeJsonMessages, type NewRecord, partitionOfKey, type Topic } from "../../log/mod.ts";
import { toPooledBytes } from "../../support/text.ts";
import { Rejection } from "../contract/event.ts";
import { encodeRows, HOUR_MS } from "../contract/parquet_rows.ts";
import type { OutputPlan, ParquetPlan, TablePlan, TopicPlan } from "../contract/plan.ts";
import { presentValue, type Received, type RowChange } from "../contract/window_row.ts";
import { cellOf, type Row, type Scalar } from "../declare/columns.ts";
import type { Branch } from "./flow.ts";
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
): Outlet<readonly [hour: number, json: string]> {
  const { input, columns } = plan;
  const timed = timeAdder(plan);
  const integers = columns.filter(({ type }) => type === "integer").map(({ name }) => name);
  const byHour = new Map<number, { rowsJson: string[]; chars: number }>();
  const outlet = {
    name: plan.name,
    input,
    heldChars: 0,
    prepare(event: Row, timeMs: number) {
      const row = timed(event, timeMs);
      const overflowing = integers.find((name) => Math.abs(row[name] as number) >= 2 ** 63);
      if (overflowing) {
        throw new Rejection(`its ${overflowing} does not fit in the 64 bits that ${plan.name}/ has for it`);
      }
      const json = JSON.stringify(columns.map((column) => cellOf(column, row[column.name])));
      return [Math.floor(row[input.timeField] as number / HOUR_MS), json] as const;
    },
    add([hour, json]: readonly [number, string]) {
      let held = byHour.get(hour);
      if (!held) byHour.set(hour, held = { rowsJson: [], chars: 0 });
      held.rowsJson.push(json);
      held.chars += json.length;
      outlet.heldChars += json.length;
      return false;
    },
    flush() {
      for (const [hour, { rowsJson, chars }] of byHour) {
        const partition = (Math.abs(hour) + (chars >= HEAVY_HOUR_CHARS ? taskPartition : 0)) % topic.partitions;
        for (const record of encodeRows(columns, hour, rowsJson)) outbox.add(topic.name, partition, record);
      }
      byHour.clear();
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
