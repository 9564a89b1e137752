import { gatherItems } from "../../support/arrays.ts";
import type { EncodableArray } from "../columns/encoding.ts";
import { valueOf, ValueVector, type Vector } from "../columns/vector.ts";
import type { AccumulatorColumn } from "./accumulator_column.ts";
import type { Fold } from "./aggregates.ts";

export type ValueFold = Pick<Fold, "create" | "add" | "merge" | "result" | "sizeBytes">;

/** Accumulators of any form, such as sketches, as a value for each group. */
export class ValueColumn implements AccumulatorColumn {
  readonly bytesAGroup = 48;
  extraBytes = 0;
  /** A group that has had no row has undefined. */
  #states: unknown[] = [];
  /** What each group counts for in `extraBytes`, since measuring one can take as long as merging it. */
  readonly #countedBytes: number[] = [];

  constructor(private readonly fold: ValueFold) {}

  extraBytesOf(group: number): number {
    const state = this.#states[group];
    return state === undefined ? 0 : this.fold.sizeBytes?.(state) ?? 0;
  }

  grow(groupCount: number): void {
    while (this.#states.length < groupCount) this.#states.push(undefined);
  }

  add(groups: Int32Array, values: Vector, timesMs: Float64Array, orders?: Float64Array): void {
    for (let row = 0; row < groups.length; row++) {
      const value = valueOf(values.fieldAt(row));
      this.#states[groups[row]] = this.fold.add(this.stateAt(groups[row]), value, timesMs[row], orders?.[row] ?? 0);
    }
  }

  merge(into: Int32Array, source: this, from: Int32Array): void {
    for (let at = 0; at < into.length; at++) {
      const other = source.#states[from[at]];
      if (other !== undefined) this.setState(into[at], this.fold.merge(this.stateAt(into[at]), other));
    }
  }

  reset(group: number): void {
    this.setState(group, undefined);
  }

  stateAt(group: number): unknown {
    return this.#states[group] ?? this.fold.create();
  }

  setState(group: number, state: unknown): void {
    this.#states[group] = state ?? undefined;
    if (!this.fold.sizeBytes) return;
    while (this.#countedBytes.length <= group) this.#countedBytes.push(0);
    this.extraBytes -= this.#countedBytes[group];
    this.extraBytes += this.#countedBytes[group] = this.extraBytesOf(group);
  }

  results(groups: Int32Array): Vector {
    return new ValueVector(Array.from(groups, (group) => this.fold.result(this.stateAt(group))));
  }

  encode(groups: Int32Array): EncodableArray[] {
    return [gatherItems(this.#states, groups)];
  }

  /** A typed array is a sum from before its field became a decimal. */
  decode([states]: readonly EncodableArray[]): void {
    this.#states = Array.from(states as unknown[], (state) => Number.isNaN(state) ? undefined : state ?? undefined);
  }
}
