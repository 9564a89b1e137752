import type { NewRecord } from "../../../log/mod.ts";
import { range } from "../../../support/arrays.ts";
import { cellOf, type Column, type Row } from "../../api/columns.ts";
import type { RowNode } from "../../api/graph.ts";
import { Batch, type Reject } from "../../columns/batch.ts";
import { numbersOf, valueOf, ValueVector } from "../../columns/vector.ts";
import { Rejection } from "../../decode/event.ts";
import { DECIMAL_PRECISION, HOUR_MS, RowPacker, rowSizesOf } from "../../formats/parquet_rows.ts";
import type { ParquetPlan } from "../../plan/plan.ts";
import { type Destination, type Outlet, storedVector } from "./outlet.ts";

/** From this much of one hour in one commit, a task's rows go to a sink task of their own. */
const HEAVY_HOUR_CHARS = 2 * 1024 * 1024;

interface Hour {
  readonly records: NewRecord[];
  readonly packer: RowPacker;
  wholeChars: number;
}

/** An hour's rows go to one sink task, which makes few and large files, unless they come too fast for one. */
export class ParquetOutlet implements Outlet<Row> {
  readonly name: string;
  readonly input: RowNode;
  heldBytes = 0;
  readonly #hours = new Map<number, Hour>();

  constructor(private readonly plan: ParquetPlan, private readonly destination: Destination) {
    this.name = plan.name;
    this.input = plan.input;
  }

  prepare(batch: Batch, reject: Reject): Batch {
    let prepared = batch;
    for (const column of this.plan.columns) {
      if (column.type === "integer" || column.type === "decimal") this.#checkRange(column, batch, reject);
      if (column.type === "json") prepared = prepared.with({ [column.name]: jsonTextsOf(column, batch, reject) });
    }
    return prepared;
  }

  add(batch: Batch): void {
    const { columns, input } = this.plan;
    const vectors = columns.map((column) => storedVector(this.plan, batch, column));
    const sizes = rowSizesOf(columns, vectors);
    const timesMs = numbersOf(vectors[columns.findIndex(({ name }) => name === input.timeField)]);
    for (const [number, rows] of rowsByHour(timesMs)) {
      const hour = this.#hours.get(number) ?? { records: [], packer: new RowPacker(columns, number), wholeChars: 0 };
      this.#hours.set(number, hour);
      for (let from = 0; from < rows.length;) {
        const { packer } = hour;
        const before = packer.wholeChars;
        from += packer.add(vectors, rows.subarray(from), sizes);
        hour.wholeChars += packer.wholeChars - before;
        this.heldBytes += packer.wholeChars - before;
        if (packer.isFull) this.#pack(hour);
      }
    }
  }

  flush(): void {
    const { outbox, topic, taskPartition } = this.destination;
    for (const [number, hour] of this.#hours) {
      this.#pack(hour);
      const partition = (Math.abs(number) + (hour.wholeChars >= HEAVY_HOUR_CHARS ? taskPartition : 0)) %
        topic.partitions;
      for (const record of hour.records) outbox.add(topic.name, partition, record);
    }
    this.#hours.clear();
    this.heldBytes = 0;
  }

  #pack({ packer, records }: Hour): void {
    if (packer.wholeChars === 0) return;
    this.heldBytes -= packer.wholeChars;
    const record = packer.takeRecord();
    records.push(record);
    this.heldBytes += record.header!.value.length;
  }

  #checkRange({ name, type, scale = 0 }: Column, batch: Batch, reject: Reject): void {
    const limit = type === "integer" ? 2n ** 63n : 10n ** BigInt(DECIMAL_PRECISION - scale);
    const roundedLimit = Number(limit);
    const vector = batch.vector(name);
    const numbers = numbersOf(vector);
    for (let row = 0; row < numbers.length; row++) {
      if (!(Math.abs(numbers[row]) >= roundedLimit)) continue;
      const value = vector.fieldAt(row);
      if (typeof value === "bigint" && value < limit && value >= (type === "integer" ? -limit : 1n - limit)) continue;
      const room = type === "integer" ? "64 bits" : `${DECIMAL_PRECISION} digits`;
      reject(
        batch.origins[row],
        new Rejection(`its ${name} does not fit in the ${room} that ${this.name}/ has for it`),
      );
    }
  }
}

function jsonTextsOf(column: Column, batch: Batch, reject: Reject): ValueVector {
  const vector = batch.vector(column.name);
  const values = Array.from(batch.timesMs, (_, row) => valueOf(vector.fieldAt(row)));
  return new ValueVector(
    Batch.ofRows(values, batch.timesMs, batch.origins).valuesOf((value) => cellOf(column, value), reject),
  );
}

function rowsByHour(timesMs: Float64Array): Iterable<readonly [hour: number, rows: Int32Array]> {
  const hourAt = (row: number) => Math.floor(timesMs[row] / HOUR_MS);
  const firstHour = hourAt(0);
  let sameCount = 1;
  while (sameCount < timesMs.length && hourAt(sameCount) === firstHour) sameCount++;
  if (sameCount === timesMs.length) return [[firstHour, range(0, sameCount)]];
  return Map.groupBy(timesMs.keys(), hourAt).entries().map(([hour, rows]) => [hour, new Int32Array(rows)]);
}
