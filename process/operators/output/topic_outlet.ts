import { DraftWriter, partitionOfKeyIn } from "../../../log/mod.ts";
import { ByteList } from "../../../support/byte_list.ts";
import type { RowNode } from "../../api/graph.ts";
import { Batch, type Reject } from "../../columns/batch.ts";
import { Rejection } from "../../decode/event.ts";
import { JsonField } from "../../formats/json_fields.ts";
import type { TopicPlan } from "../../plan/plan.ts";
import { type Destination, type Outlet, storedVector } from "./outlet.ts";

/** This is within what a broker takes by default. */
const MAX_RESULT_BYTES = 1_000_000;
const COMMA = 0x2c;
const OPEN_LIST = 0x5b;
const CLOSE_LIST = 0x5d;
const CLOSE_OBJECT = 0x7d;

/** Writes each row as a JSON record. A prepared row is the number of its key and value in the two lists. */
export class TopicOutlet implements Outlet<number> {
  readonly name: string;
  readonly input: RowNode;
  heldBytes = 0;
  /** What stands in front of each column's value. */
  readonly #names = new ByteList();
  #keys: ByteList | undefined;
  #values = new ByteList();
  /** By partition. */
  #writers: DraftWriter[] = [];

  constructor(private readonly plan: TopicPlan, private readonly destination: Destination) {
    this.name = plan.name;
    this.input = plan.input;
    plan.columns.forEach(({ name }, index) => {
      this.#names.writeText(`${index === 0 ? "{" : ","}${JSON.stringify(name)}:`);
      this.#names.close();
    });
  }

  prepare(batch: Batch, reject: Reject): Batch<number> {
    const { plan, plan: { columns, keyFields } } = this;
    const fields = columns.map((column) => new JsonField(column, storedVector(plan, batch, column)));
    const keyParts = keyFields.map((key) =>
      key.path ? new JsonField(key, batch.vectorFor(key)) : fields[columns.findIndex(({ name }) => name === key.name)]
    );
    const keys = this.#keys = keyFields.length > 0 || plan.input.kind === "aggregate" ? emptied(this.#keys) : undefined;
    const values = this.#values = emptied(this.#values);
    const items = new Array<number>(batch.length);
    for (let row = 0; row < items.length; row++) {
      try {
        this.#writeValue(fields, row);
        if (keys) writeKey(keys, keyParts, row);
      } catch (error) {
        reject(batch.origins[row], error);
      }
      items[row] = values.close();
      if (values.lengthOf(row) + (keys ? keys.lengthOf(keys.close()) : 0) > MAX_RESULT_BYTES) {
        const reason = `its record for ${plan.name} is over the limit of ${MAX_RESULT_BYTES / 1e6} MB`;
        reject(batch.origins[row], new Rejection(reason));
      }
    }
    return Batch.ofRows(items, batch.timesMs, batch.origins);
  }

  add(batch: Batch<number>): void {
    const { topic: { partitions }, taskPartition } = this.destination;
    const keys = this.#keys;
    for (const item of batch.rows()) {
      const partition = keys
        ? partitionOfKeyIn(keys.bytes, keys.offsets[item], keys.offsets[item + 1], partitions)
        : taskPartition % partitions;
      (this.#writers[partition] ??= new DraftWriter()).add(keys, this.#values, item);
    }
    this.heldBytes += this.#values.lengthBytes + (keys?.lengthBytes ?? 0);
  }

  flush(): void {
    const { outbox, topic } = this.destination;
    this.#writers.forEach((writer, partition) => outbox.addDrafts(topic.name, partition, writer.finish()));
    this.#writers = [];
    this.heldBytes = 0;
  }

  #writeValue(fields: readonly JsonField[], row: number): void {
    const names = this.#names;
    const values = this.#values;
    for (let index = 0; index < fields.length; index++) {
      values.writeRange(names, names.offsets[index], names.offsets[index + 1]);
      fields[index].write(values, row);
    }
    values.writeByte(CLOSE_OBJECT);
  }
}

/** One field is the key as it is, and any other number of them make a JSON list. */
function writeKey(keys: ByteList, parts: readonly JsonField[], row: number): void {
  if (parts.length === 1) return parts[0].writeAsText(keys, row);
  keys.writeByte(OPEN_LIST);
  for (let index = 0; index < parts.length; index++) {
    if (index > 0) keys.writeByte(COMMA);
    parts[index].write(keys, row);
  }
  keys.writeByte(CLOSE_LIST);
}

/** A list is used again, unless some large rows have made it large. */
function emptied(list: ByteList | undefined): ByteList {
  list?.clear();
  return list && list.bytes.length <= 2 * MAX_RESULT_BYTES ? list : new ByteList();
}
