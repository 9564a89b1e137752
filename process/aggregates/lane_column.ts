import { gather, withRoom } from "../../support/arrays.ts";
import type { EncodableArray } from "../columns/encoding.ts";
import { numbersOf, NumberVector, type Vector } from "../columns/vector.ts";
import type { AccumulatorColumn } from "./accumulator_column.ts";
import { type Fold, type Lane, plus } from "./aggregates.ts";

/** A double, and as much again for its array to grow into. */
const BYTES_A_LANE = 16;

type Loop = (totals: Float64Array, groups: Int32Array, values: Float64Array) => void;

/** Each is a loop of its own, so that V8 compiles it with no call inside. NaN is no value. */
const LOOPS: Record<Lane["operation"], Loop> = {
  rows(totals, groups) {
    for (let row = 0; row < groups.length; row++) totals[groups[row]]++;
  },
  count(totals, groups, values) {
    for (let row = 0; row < groups.length; row++) if (!Number.isNaN(values[row])) totals[groups[row]]++;
  },
  sum(totals, groups, values) {
    for (let row = 0; row < groups.length; row++) {
      const total = totals[groups[row]];
      if (!Number.isNaN(values[row])) {
        totals[groups[row]] = Number.isNaN(total) ? values[row] : plus(total, values[row]);
      }
    }
  },
  min(totals, groups, values) {
    for (let row = 0; row < groups.length; row++) {
      if (!Number.isNaN(values[row]) && !(totals[groups[row]] <= values[row])) totals[groups[row]] = values[row];
    }
  },
  max(totals, groups, values) {
    for (let row = 0; row < groups.length; row++) {
      if (!Number.isNaN(values[row]) && !(totals[groups[row]] >= values[row])) totals[groups[row]] = values[row];
    }
  },
};
const NO_VALUES = new Float64Array();

/** Accumulators that are nothing but numbers, with a typed array for each. */
export class LaneColumn implements AccumulatorColumn {
  readonly bytesAGroup: number;
  readonly extraBytes = 0;
  #totals: Float64Array[];

  constructor(private readonly fold: Fold, private readonly lanes: readonly Lane[]) {
    this.bytesAGroup = BYTES_A_LANE * lanes.length;
    this.#totals = lanes.map(() => NO_VALUES);
  }

  extraBytesOf(): number {
    return 0;
  }

  grow(groupCount: number): void {
    if (groupCount <= this.#totals[0].length) return;
    this.#totals = this.lanes.map(({ initial }, lane) => withRoom(this.#totals[lane], groupCount, initial));
  }

  add(groups: Int32Array, values: Vector): void {
    const numbers = this.lanes[0].operation === "rows" ? NO_VALUES : numbersOf(values);
    this.lanes.forEach(({ operation }, lane) => LOOPS[operation](this.#totals[lane], groups, numbers));
  }

  merge(into: Int32Array, source: this, from: Int32Array): void {
    this.lanes.forEach(({ operation }, lane) => {
      const loop = LOOPS[operation === "rows" || operation === "count" ? "sum" : operation];
      loop(this.#totals[lane], into, gather(source.#totals[lane], from));
    });
  }

  reset(group: number): void {
    for (let lane = 0; lane < this.lanes.length; lane++) this.#totals[lane][group] = this.lanes[lane].initial;
  }

  stateAt(group: number): unknown {
    if (this.lanes.length > 1) return this.#totals.map((totals) => totals[group]);
    const total = this.#totals[0][group];
    return Number.isNaN(total) ? null : total + 0;
  }

  setState(group: number, state: unknown): void {
    [state].flat().forEach((total, lane) => this.#totals[lane][group] = Number(total ?? NaN));
  }

  results(groups: Int32Array): Vector {
    const results = new Float64Array(groups.length);
    for (let at = 0; at < groups.length; at++) {
      results[at] = this.fold.result(this.stateAt(groups[at])) as number ?? NaN;
    }
    return new NumberVector(results);
  }

  encode(groups: Int32Array): EncodableArray[] {
    return this.#totals.map((totals) => gather(totals, groups));
  }

  decode(arrays: readonly EncodableArray[]): void {
    if (arrays[0] instanceof Float64Array) this.#totals = arrays as Float64Array[];
    else {
      // The field was a decimal when this was stored.
      this.grow(arrays[0].length);
      arrays[0].forEach((state, group) => this.setState(group, state));
    }
  }
}
