import { gather, withRoom } from "../../support/arrays.ts";
import { type Integer, narrowed, toBigint } from "../../support/integers.ts";
import type { EncodableArray } from "../columns/encoding.ts";
import { numbersOf, NumberVector, ValueVector, type Vector } from "../columns/vector.ts";
import type { AccumulatorColumn } from "./accumulator_column.ts";
import type { Fold } from "./aggregates.ts";

const BYTES_A_CARRY = 64;

/** Exact sums of integers. Each is a double, and whatever would take that past 2^53 is carried over into a bigint. */
export class IntegerSumColumn implements AccumulatorColumn {
  /** A double, and as much again for its array to grow into. */
  readonly bytesAGroup = 16;
  /** It has NaN for a group that has had no value. */
  #totals: Float64Array = new Float64Array();
  readonly #carries = new Map<number, bigint>();

  constructor(private readonly fold: Fold) {}

  get extraBytes(): number {
    return BYTES_A_CARRY * this.#carries.size;
  }

  extraBytesOf(group: number): number {
    return this.#hasCarry(group) ? BYTES_A_CARRY : 0;
  }

  grow(groupCount: number): void {
    this.#totals = withRoom(this.#totals, groupCount, NaN);
  }

  add(groups: Int32Array, values: Vector): void {
    const totals = this.#totals;
    const numbers = numbersOf(values);
    for (let row = 0; row < groups.length; row++) {
      const number = numbers[row];
      if (Number.isNaN(number)) continue;
      const before = totals[groups[row]];
      const total = Number.isNaN(before) ? number : before + number;
      if (Math.abs(total) <= Number.MAX_SAFE_INTEGER && Math.abs(number) <= Number.MAX_SAFE_INTEGER) {
        totals[groups[row]] = total;
      } else this.#carry(groups[row], toBigint(values.fieldAt(row)));
    }
  }

  merge(into: Int32Array, source: this, from: Int32Array): void {
    const carries = source.#carries.size > 0 ? Array.from(from, (group) => source.#carries.get(group)) : [];
    this.add(into, new NumberVector(gather(source.#totals, from)));
    carries.forEach((carry, at) => carry !== undefined && this.#carry(into[at], carry));
  }

  reset(group: number): void {
    this.#totals[group] = NaN;
    if (this.#carries.size > 0) this.#carries.delete(group);
  }

  stateAt(group: number): Integer | null {
    const total = this.#totals[group];
    if (this.#hasCarry(group)) return narrowed(this.#carries.get(group)! + toBigint(total));
    return Number.isNaN(total) ? null : total + 0;
  }

  setState(group: number, state: unknown): void {
    this.reset(group);
    if (state === null || state === undefined) return;
    if (Number.isSafeInteger(state)) this.#totals[group] = state as number;
    else this.#carry(group, toBigint(state));
  }

  results(groups: Int32Array): Vector {
    if (this.#carries.size === 0 && this.fold.column.bigints !== "always") {
      return new NumberVector(gather(this.#totals, groups).map((total) => total + 0));
    }
    return new ValueVector(Array.from(groups, (group) => this.fold.result(this.stateAt(group))));
  }

  encode(groups: Int32Array): EncodableArray[] {
    return [
      this.#carries.size === 0 ? gather(this.#totals, groups) : Array.from(groups, (group) => this.stateAt(group)),
    ];
  }

  decode([states]: readonly EncodableArray[]): void {
    this.#carries.clear();
    if (states instanceof Float64Array) this.#totals = states;
    else {
      this.grow(states.length);
      states.forEach((state, group) => this.setState(group, state));
    }
  }

  #hasCarry(group: number): boolean {
    return this.#carries.size > 0 && this.#carries.has(group);
  }

  #carry(group: number, integer: bigint): void {
    const total = Number.isNaN(this.#totals[group]) ? 0n : toBigint(this.#totals[group]);
    this.#carries.set(group, (this.#carries.get(group) ?? 0n) + total + integer);
    this.#totals[group] = 0;
  }
}
