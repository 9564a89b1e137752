/** HyperLogLog, with the estimator of Otmar Ertl's "New cardinality estimation algorithms" (2017). Its form is stored. */
import { UserError } from "../../support/errors.ts";
import { type Having, type Scalar, scalarColumns, storable } from "../api/columns.ts";
import type { Aggregate, Fold } from "./aggregates.ts";

const REGISTERS = 4096;
/** Of a hash's 52 bits, 12 pick a register. */
const RANK_BITS = 40;
const MAX_EXACT = 500;
const ZERO = "0".charCodeAt(0);

/** The hashes themselves, in order, while they are few. After that, a character for each register. */
type Sketch = number[] | string;

/**
 * How many different values a field has. It is exact up to 500, and past that has a standard error of 1.6%, in 4 KB.
 * Events without the field are left out.
 */
export function approxDistinct<Field extends string>(field: Field): Aggregate<Having<Field, Scalar>, number> {
  if (arguments.length > 1) {
    throw new UserError("Cannot count the values of several fields: make one of them with a map.");
  }
  const fold: Fold<Sketch> = {
    column: { type: "integer", isNullable: false },
    hidesState: true,
    create: () => [],
    add(sketch, row) {
      const value = storable(row[field]);
      return value === null ? sketch : withHash(sketch, hashOf(String(value)));
    },
    merge,
    result: (sketch) => typeof sketch === "string" ? Math.max(MAX_EXACT + 1, estimate(sketch)) : sketch.length,
    sizeBytes: (sketch) => sketch.length * (typeof sketch === "string" ? 1 : 8),
  };
  return {
    signature: `approxDistinct(${field})`,
    fields: [field],
    foldOver: (input) => (scalarColumns(input, [field], "count the values of"), fold),
  };
}

function merge(a: Sketch, b: Sketch): Sketch {
  if (typeof b !== "string") return b.reduce(withHash, a.slice());
  if (typeof a !== "string") return a.reduce<Sketch>(withHash, b);
  return String.fromCharCode(...Array.from(a, (_, at) => Math.max(a.charCodeAt(at), b.charCodeAt(at))));
}

/** May change an array that it is given. */
function withHash(sketch: Sketch, hash: number): Sketch {
  if (typeof sketch === "string") {
    const [at, rank] = [hash % REGISTERS, rankOf(hash)];
    if (ZERO + rank <= sketch.charCodeAt(at)) return sketch;
    return sketch.slice(0, at) + String.fromCharCode(ZERO + rank) + sketch.slice(at + 1);
  }
  let [low, high] = [0, sketch.length];
  while (low < high) {
    const middle = low + high >> 1;
    if (sketch[middle] < hash) low = middle + 1;
    else high = middle;
  }
  if (sketch[low] !== hash) sketch.splice(low, 0, hash);
  return sketch.length <= MAX_EXACT ? sketch : sketch.reduce<Sketch>(withHash, "0".repeat(REGISTERS));
}

/** One more than the leading zeros of the bits that do not pick the register. */
function rankOf(hash: number): number {
  const high = Math.floor(hash / 2 ** 20);
  return 1 + (high > 0 ? Math.clz32(high) : 8 + Math.clz32(Math.floor(hash / REGISTERS)));
}

function estimate(registers: string): number {
  const counts = new Array<number>(RANK_BITS + 2).fill(0);
  for (let at = 0; at < REGISTERS; at++) counts[registers.charCodeAt(at) - ZERO]++;
  let weight = counts.slice(1).reduceRight((sum, count) => (sum + count) / 2, 0);
  // Empty registers weigh more, which is what keeps small counts unbiased.
  weight += counts[0];
  for (let power = (counts[0] / REGISTERS) ** 2, factor = 1; factor < 2 ** 20; power *= power, factor *= 2) {
    weight += REGISTERS * power * factor;
  }
  return Math.round(REGISTERS ** 2 / (2 * Math.LN2 * weight));
}

/** 52 bits, from two lanes that are each finished as in MurmurHash3. */
function hashOf(text: string): number {
  let [a, b] = [0x9e3779b9, 0x7f4a7c15];
  for (let at = 0; at < text.length; at++) {
    a = Math.imul(a ^ text.charCodeAt(at), 0xcc9e2d51);
    a ^= a >>> 15;
    b = Math.imul(b + a | 0, 0x1b873593);
    b ^= b >>> 13;
  }
  const high = finished(a + finished(b ^ text.length) | 0);
  return (high >>> 0) * 2 ** 20 + (finished(b + high | 0) >>> 12);
}

function finished(lane: number): number {
  lane = Math.imul(lane ^ lane >>> 16, 0x85ebca6b);
  lane = Math.imul(lane ^ lane >>> 13, 0xc2b2ae35);
  return lane ^ lane >>> 16;
}
