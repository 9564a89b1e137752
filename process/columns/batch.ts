import { gather, gatherItems, indexesWhere, range } from "../../support/arrays.ts";
import type { Row } from "../api/columns.ts";
import { type Field, valueBelow } from "./paths.ts";
import { fieldOfEach, rowsOf } from "./row_code.ts";
import { ABSENT, ValueVector, type Vector } from "./vector.ts";

/** The most events that are decoded, or rows that a step gives, at a time. */
export const MAX_BATCH_ROWS = 4096;
const MAX_ROWS_AN_EVENT = 100_000;

/** Is told of an event for which a function has thrown. All rows that follow from that event are dropped later. */
export type Reject = (origin: number, error: unknown) => void;

/** Where a batch's fields come from. */
interface Fields<Item> {
  vectorOf(name: string): Vector;
  /** With `isShared`, the caller's changes to the rows must not show anywhere else. */
  rows(isShared: boolean): Item[];
  select(rows: Int32Array): Fields<Item>;
}

/**
 * Some rows of a stream: the unit of work from the decoder to the outputs. It holds vectors, or else the objects that a
 * user's function gave, and makes either form from the other when that is asked for.
 */
export class Batch<Item = Row> {
  private constructor(
    private readonly fields: Fields<Item>,
    readonly timesMs: Float64Array,
    /** For each row, the event that it follows from, by its place among those that entered the task together. */
    readonly origins: Int32Array,
    /** Of rows that follow from a keyed step: among those of one time, a row that it emitted later has a higher number. */
    readonly orders?: Float64Array,
    private readonly isShared = false,
  ) {}

  /** `wholeRows` has the objects of those rows that may hold more than the vectors say. */
  static ofVectors(
    vectors: ReadonlyMap<string, Vector>,
    timesMs: Float64Array,
    wholeRows?: readonly (Row | undefined)[],
  ): Batch {
    return new Batch(vectorFields(vectors, timesMs.length, wholeRows), timesMs, range(0, timesMs.length));
  }

  static ofRows<Item = Row>(
    rows: Item[],
    timesMs: Float64Array,
    origins = range(0, rows.length),
    orders?: Float64Array,
  ): Batch<Item> {
    return new Batch(objectFields(rows), timesMs, origins, orders);
  }

  /** The rows of batches that follow from the same events, in the order of those events. */
  static interleaved(batches: readonly Batch[]): Batch {
    if (batches.length === 1) return batches[0];
    const timesMs = Float64Array.from(batches.flatMap((batch) => [...batch.timesMs]));
    const origins = Int32Array.from(batches.flatMap((batch) => [...batch.origins]));
    const order = range(0, origins.length).sort((a, b) => origins[a] - origins[b] || a - b);
    const orders = batches.some((batch) => batch.orders)
      ? Float64Array.from(batches.flatMap((batch) => [...batch.orders ?? new Float64Array(batch.length)]))
      : undefined;
    return Batch.ofRows(batches.flatMap((batch) => batch.rows()), timesMs, origins, orders).select(order);
  }

  get length(): number {
    return this.timesMs.length;
  }

  vector(name: string): Vector {
    return this.fields.vectorOf(name);
  }

  /** As `vector`, for a field that may be nested. */
  vectorFor({ name, path }: Field): Vector {
    if (!path) return this.vector(name);
    const roots = this.vector(path[0]);
    return new ValueVector(Array.from(this.timesMs, (_, row) => valueBelow(roots.fieldAt(row), path, 1)));
  }

  /** Makes objects, which is needed only for a user's function or for JSON. */
  rows(): Item[] {
    return this.fields.rows(this.isShared);
  }

  /** Calls a function with each row. Where it throws, the value is undefined. */
  valuesOf<Value>(convert: (row: Item, timeMs: number, order: number) => Value, reject: Reject): (Value | undefined)[] {
    const rows = this.rows();
    const values = new Array<Value | undefined>(rows.length);
    for (let row = 0; row < rows.length; row++) {
      try {
        values[row] = convert(rows[row], this.timesMs[row], this.orders?.[row] ?? 0);
      } catch (error) {
        reject(this.origins[row], error);
      }
    }
    return values;
  }

  /** Turns each row into what the function gives, and drops it if that is undefined. */
  map<Next>(convert: (row: Item, timeMs: number, order: number) => Next | undefined, reject: Reject): Batch<Next> {
    const values = this.valuesOf(convert, reject);
    const all = Batch.ofRows(values as Next[], this.timesMs, this.origins, this.orders);
    return values.includes(undefined) ? all.where((row) => values[row] !== undefined) : all;
  }

  /** Turns each row into any number of rows, up to a limit for each event. */
  flatMap<Next>(expand: (row: Item) => readonly Next[], reject: Reject): Batch<Next> {
    const { origins } = this;
    const items: Next[] = [];
    const parents: number[] = [];
    let eventStart = 0;
    let failedOrigin = -1;
    this.rows().forEach((row, at) => {
      if (origins[at] === failedOrigin) return;
      if (origins[at] !== origins[at - 1]) eventStart = items.length;
      try {
        for (const item of expand(row)) {
          items.push(item);
          parents.push(at);
        }
        if (items.length - eventStart > MAX_ROWS_AN_EVENT) {
          throw new Error(`the event has become over ${MAX_ROWS_AN_EVENT} rows`);
        }
      } catch (error) {
        items.length = parents.length = eventStart;
        reject(failedOrigin = origins[at], error);
      }
    });
    const rows = Int32Array.from(parents);
    return Batch.ofRows(
      items,
      gather(this.timesMs, rows),
      gather(origins, rows),
      this.orders && gather(this.orders, rows),
    );
  }

  where(isKept: (row: number) => boolean): Batch<Item> {
    const rows = indexesWhere(this.length, isKept);
    return rows.length === this.length ? this : this.select(rows);
  }

  /** The same rows, for one of several steps that read them. It may change the objects that it gets. */
  shared(): Batch<Item> {
    return new Batch(this.fields, this.timesMs, this.origins, this.orders, true);
  }

  select(rows: Int32Array): Batch<Item> {
    const { fields, timesMs, origins, orders, isShared } = this;
    return new Batch(
      fields.select(rows),
      gather(timesMs, rows),
      gather(origins, rows),
      orders && gather(orders, rows),
      isShared,
    );
  }

  /** The same rows with just these fields. */
  only(vectors: ReadonlyMap<string, Vector>): Batch {
    return new Batch(vectorFields(vectors, this.length, undefined), this.timesMs, this.origins, this.orders);
  }

  /** Adds fields, or replaces those of the same names. */
  with(this: Batch, added: Readonly<Record<string, Vector>>): Batch {
    return new Batch(addedFields(this.fields, Object.entries(added)), this.timesMs, this.origins, this.orders);
  }
}

function vectorFields(
  vectors: ReadonlyMap<string, Vector>,
  count: number,
  wholeRows: readonly (Row | undefined)[] | undefined,
): Fields<Row> {
  return {
    vectorOf: (name) => vectors.get(name) ?? new ValueVector(new Array(count).fill(ABSENT)),
    rows() {
      const rows = rowsOf(vectors, count);
      wholeRows?.forEach((whole, row) => whole && (rows[row] = { ...whole }));
      return rows;
    },
    select(rows) {
      const selected = new Map(vectors.entries().map(([name, vector]) => [name, vector.select(rows)]));
      return vectorFields(selected, rows.length, wholeRows && gatherItems(wholeRows, rows));
    },
  };
}

function objectFields<Item>(items: Item[]): Fields<Item> {
  return {
    vectorOf: (name) => new ValueVector(fieldOfEach(items as Row[], name)),
    rows: (isShared) => isShared ? items.map((item) => ({ ...item })) : items,
    select: (rows) => objectFields(gatherItems(items, rows)),
  };
}

function addedFields(base: Fields<Row>, added: readonly (readonly [string, Vector])[]): Fields<Row> {
  return {
    vectorOf: (name) => added.find(([own]) => own === name)?.[1] ?? base.vectorOf(name),
    rows() {
      const rows = base.rows(true);
      for (const [name, vector] of added) rows.forEach((row, at) => row[name] = vector.fieldAt(at));
      return rows;
    },
    select: (rows) => addedFields(base.select(rows), added.map(([name, vector]) => [name, vector.select(rows)])),
  };
}
