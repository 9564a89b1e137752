import type { EncodableArray } from "../columns/encoding.ts";
import type { Vector } from "../columns/vector.ts";

/** One aggregate's accumulator for each of many groups, which are numbered from 0. */
export interface AccumulatorColumn {
  /** An estimate of what a group takes in memory, apart from `extraBytesOf`. */
  readonly bytesAGroup: number;
  /** The sum of `extraBytesOf` over all groups. It is kept up by everything but `add`. */
  readonly extraBytes: number;
  extraBytesOf(group: number): number;
  /** Makes sure that there are that many groups. New ones have had no row. */
  grow(groupCount: number): void;
  /** Adds each row's value to the group at the same place in `groups`. */
  add(groups: Int32Array, values: Vector, timesMs: Float64Array, orders?: Float64Array): void;
  /** Merges each group `from` the source, which is of the same aggregate, `into` the group at the same place. */
  merge(into: Int32Array, source: this, from: Int32Array): void;
  reset(group: number): void;
  /** The accumulator as JSON holds it. */
  stateAt(group: number): unknown;
  setState(group: number, state: unknown): void;
  results(groups: Int32Array): Vector;
  encode(groups: Int32Array): EncodableArray[];
  /** Replaces all groups with what `encode` gave. */
  decode(arrays: readonly EncodableArray[]): void;
}
