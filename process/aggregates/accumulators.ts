import { gather, indexesWhere } from "../../support/arrays.ts";
import type { Row } from "../api/columns.ts";
import type { Batch } from "../columns/batch.ts";
import type { EncodableArray } from "../columns/encoding.ts";
import type { Field } from "../columns/paths.ts";
import { ValueVector, type Vector } from "../columns/vector.ts";
import type { AccumulatorColumn } from "./accumulator_column.ts";
import type { Fold } from "./aggregates.ts";
import { IntegerSumColumn } from "./integer_sum_column.ts";
import { LaneColumn } from "./lane_column.ts";
import { ValueColumn } from "./value_column.ts";

/** An aggregate as a step declares it: the column that it gives, and the field that it reads, if any. */
export interface Measure {
  readonly name: string;
  readonly fold: Fold;
  readonly field: Field | undefined;
  /** Of one with a condition: the field that is true in the rows that meet it. */
  readonly conditionField?: string;
}

/** A fold over whole rows, whose one accumulator is the group's whole state. */
export interface RowFold<State> extends Pick<Fold<State>, "create" | "merge" | "sizeBytes"> {
  /** Whether a row is of no use once its group has a later one. */
  readonly needsOnlyLatest?: boolean;
  add(state: State, row: Row, timeMs: number, order: number): State;
}

/** For each column that is stored, its name and the number of its arrays. */
export type AccumulatorLayout = readonly (readonly [name: string, arrayCount: number])[];

interface Part {
  readonly name: string;
  readonly column: AccumulatorColumn;
  add(groups: Int32Array, batch: Batch): void;
}

const WHOLE_STATE = "";
const NO_VALUES = new ValueVector([]);

/** The states of many groups, which are numbered from 0, with a column for each aggregate. */
export class Accumulators {
  readonly #bytesAGroup: number;
  readonly #isWhole: boolean;

  private constructor(private readonly parts: readonly Part[]) {
    this.#bytesAGroup = parts.reduce((sum, { column }) => sum + column.bytesAGroup, 0);
    this.#isWhole = parts[0]?.name === WHOLE_STATE;
  }

  static byMeasure(measures: readonly Measure[]): Accumulators {
    return new Accumulators(measures.map(({ name, fold, field, conditionField }): Part => {
      const column = columnFor(fold);
      const add = (groups: Int32Array, batch: Batch) => {
        const values = field ? batch.vectorFor(field) : NO_VALUES;
        const { timesMs, orders } = batch;
        if (conditionField === undefined) return column.add(groups, values, timesMs, orders);
        const condition = batch.vector(conditionField);
        const rows = indexesWhere(groups.length, (row) => condition.fieldAt(row) === true);
        column.add(
          gather(groups, rows),
          field ? values.select(rows) : values,
          gather(timesMs, rows),
          orders && gather(orders, rows),
        );
      };
      return { name, column, add };
    }));
  }

  static byRow<State>(fold: RowFold<State>): Accumulators {
    const column = new ValueColumn({ ...fold as RowFold<unknown>, add: fold.add as Fold["add"], result: () => null });
    const add = (groups: Int32Array, batch: Batch) => {
      const rows = fold.needsOnlyLatest ? latestRows(groups, batch) : undefined;
      const needed = rows ? batch.select(rows) : batch;
      column.add(rows ? gather(groups, rows) : groups, new ValueVector(needed.rows()), needed.timesMs, needed.orders);
    };
    return new Accumulators([{ name: WHOLE_STATE, column, add }]);
  }

  /** An estimate of the memory that so many groups take, if they were made by merging. */
  sizeBytes(groupCount: number): number {
    let sizeBytes = groupCount * this.#bytesAGroup;
    for (const { column } of this.parts) sizeBytes += column.extraBytes;
    return sizeBytes;
  }

  sizeBytesOf(group: number): number {
    let sizeBytes = this.#bytesAGroup;
    for (const { column } of this.parts) sizeBytes += column.extraBytesOf(group);
    return sizeBytes;
  }

  /** Makes sure that there are that many groups. */
  grow(groupCount: number): void {
    for (const { column } of this.parts) column.grow(groupCount);
  }

  /** Adds each row to the group at the same place in `groups`. */
  add(groups: Int32Array, batch: Batch): void {
    for (const part of this.parts) part.add(groups, batch);
  }

  /** Merges each group `from` the source `into` the group at the same place. */
  merge(into: Int32Array, source: Accumulators, from: Int32Array): void {
    this.parts.forEach(({ column }, index) => column.merge(into, source.parts[index].column, from));
  }

  reset(group: number): void {
    for (const { column } of this.parts) column.reset(group);
  }

  /** The state as its reducer reads it. */
  stateAt(group: number): NonNullable<unknown> {
    if (this.#isWhole) return this.parts[0].column.stateAt(group)!;
    const state: Row = {};
    for (const { name, column } of this.parts) state[name] = column.stateAt(group);
    return state;
  }

  setState(group: number, state: unknown): void {
    for (const { name, column } of this.parts) {
      const part = this.#isWhole ? state : (state as Row)[name];
      if (part !== undefined) column.setState(group, part);
    }
  }

  /** A vector for each aggregate, or undefined where only the reducer can read the states. */
  results(groups: Int32Array): Vector[] | undefined {
    return this.#isWhole ? undefined : this.parts.map(({ column }) => column.results(groups));
  }

  encode(groups: Int32Array): { layout: AccumulatorLayout; arrays: EncodableArray[] } {
    const encoded = this.parts.map(({ column }) => column.encode(groups));
    return { layout: this.parts.map(({ name }, index) => [name, encoded[index].length]), arrays: encoded.flat() };
  }

  /** Takes what `encode` gave. An aggregate that was added since then has had no row. */
  decode(groupCount: number, layout: AccumulatorLayout, arrays: readonly EncodableArray[]): void {
    let at = 0;
    for (const [name, arrayCount] of layout) {
      this.parts.find((part) => part.name === name)?.column.decode(arrays.slice(at, at + arrayCount));
      at += arrayCount;
    }
    this.grow(groupCount);
  }
}

function columnFor(fold: Fold): AccumulatorColumn {
  if (fold.isIntegerSum) return new IntegerSumColumn(fold);
  return fold.lanes ? new LaneColumn(fold, fold.lanes) : new ValueColumn(fold);
}

/** Those of each group's latest time. Of the rows that a `flatMap` made of one event, only the last is among them. */
function latestRows(groups: Int32Array, { timesMs, origins }: Batch): Int32Array {
  const latestMs = new Map<number, number>();
  groups.forEach((group, row) => latestMs.get(group)! >= timesMs[row] || latestMs.set(group, timesMs[row]));
  const latest = indexesWhere(groups.length, (row) => timesMs[row] === latestMs.get(groups[row]));
  const nextOrigins = new Map<number, number>();
  return latest.reverse().filter((row) => {
    const isLast = nextOrigins.get(groups[row]) !== origins[row];
    nextOrigins.set(groups[row], origins[row]);
    return isLast;
  }).reverse();
}
