import { type NewRecord, partitionOfKey } from "../../../log/mod.ts";
import { toBytesEach } from "../../../support/text.ts";
import { formatTime } from "../../../support/time.ts";
import type { Column } from "../../api/columns.ts";
import { Batch, type Reject } from "../../columns/batch.ts";
import { valueOf, ValueVector, type Vector } from "../../columns/vector.ts";
import { Rejection } from "../../decode/event.ts";
import type { TopicPlan } from "../../plan/plan.ts";
import { type Destination, type Outlet, storedVector } from "./outlet.ts";

/** This is within what a broker takes by default. */
const MAX_RESULT_BYTES = 1_000_000;

/** Writes each row as a JSON record. */
export function topicOutlet(plan: TopicPlan, { outbox, topic, taskPartition }: Destination): Outlet<NewRecord> {
  const { name, input, columns, keyFields } = plan;
  const hasKey = keyFields.length > 0 || input.kind === "aggregate";
  const prepare = (batch: Batch, reject: Reject) => {
    const vectors = new Map(
      columns.map((column) => [column.name, presented(column, storedVector(plan, batch, column))]),
    );
    const keyVectors = keyFields.map((name) => vectors.get(name)!);
    const keyAt = (_: unknown, row: number) =>
      keyVectors.length === 1
        ? String(keyVectors[0].fieldAt(row))
        : JSON.stringify(keyVectors.map((vector) => vector.fieldAt(row)));
    const rows = Batch.ofVectors(vectors, batch.timesMs);
    const texts = rows.valuesOf((row) => JSON.stringify(row), (row, error) => reject(batch.origins[row], error));
    const values = toBytesEach(texts.map((text) => text ?? ""));
    const keys = hasKey ? toBytesEach(texts.map((text, row) => text ? keyAt(text, row) : "")) : undefined;
    const records = values.map((value, row): NewRecord => {
      if (value.length + (keys?.[row].length ?? 0) > MAX_RESULT_BYTES) {
        reject(
          batch.origins[row],
          new Rejection(`its record for ${name} is over the limit of ${MAX_RESULT_BYTES / 1e6} MB`),
        );
      }
      return { key: keys?.[row], value };
    });
    return Batch.ofRows(records, batch.timesMs, batch.origins);
  };
  return {
    name,
    input,
    heldBytes: 0,
    prepare,
    add(batch) {
      for (const record of batch.rows()) {
        const partition = record.key ? partitionOfKey(record.key, topic.partitions) : taskPartition % topic.partitions;
        outbox.add(topic.name, partition, record);
      }
    },
    flush() {},
  };
}

/** A missing value becomes null, and a time ISO 8601. */
function presented({ type }: Column, vector: Vector): Vector {
  const values = new Array<unknown>(vector.length);
  let lastTimeMs: unknown;
  for (let row = 0; row < values.length; row++) {
    const value = valueOf(vector.fieldAt(row));
    if (type !== "timestamp" || typeof value !== "number") values[row] = value;
    else values[row] = value === lastTimeMs ? values[row - 1] : formatTime(value);
    lastTimeMs = value;
  }
  return new ValueVector(values);
}
