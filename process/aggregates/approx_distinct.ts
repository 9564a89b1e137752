/** HyperLogLog, with the estimator of Otmar Ertl's "New cardinality estimation algorithms" (2017). Its form is stored. */
import { firstIndexWhere } from "../../support/arrays.ts";
import { UserError } from "../../support/errors.ts";
import { toBytes, toText } from "../../support/text.ts";
import { type Scalar, scalarColumns, storable } from "../api/columns.ts";
import type { Having } from "../api/field_types.ts";
import { filterable, type FilterableAggregate, type Fold } from "./aggregates.ts";

const REGISTERS = 4096;
/** Of a hash's 52 bits, 12 pick a register. */
const RANK_BITS = 40;
const MAX_EXACT = 500;
const ZERO = "0".charCodeAt(0);

/** Each byte is the character of a register's rank. They are stored as that text. */
class Registers {
  constructor(readonly ranks: Uint8Array = new Uint8Array(REGISTERS).fill(ZERO)) {}

  toJSON(): string {
    return toText(this.ranks);
  }
}

/** The hashes themselves, in order, while they are few. After that, the registers or their text. */
type Sketch = number[] | Registers | string;

/**
 * How many different values a field has. It is exact up to 500, and past that has a standard error of 1.6%, in 4 KB.
 * Events without the field are left out.
 */
export function approxDistinct<Field extends string>(field: Field): FilterableAggregate<Having<Field, Scalar>, number> {
  if (arguments.length > 1) {
    throw new UserError("Cannot count the values of several fields: make one of them with a map.");
  }
  const fold: Fold<Sketch> = {
    column: { type: "integer", isNullable: false },
    hidesState: true,
    create: () => [],
    add: (sketch, value) => value === null ? sketch : withHash(sketch, hashOf(String(storable(value)))),
    merge,
    result: (sketch) => Array.isArray(sketch) ? sketch.length : Math.max(MAX_EXACT + 1, estimate(registersOf(sketch))),
    sizeBytes: (sketch) => Array.isArray(sketch) ? 8 * sketch.length : REGISTERS,
  };
  return filterable({
    signature: `approxDistinct(${field})`,
    fields: [field],
    foldOver: (input) => (scalarColumns(input, [field], "count the values of"), fold),
  });
}

function merge(a: Sketch, b: Sketch): Sketch {
  if (Array.isArray(b)) return Array.isArray(a) && a.length === 0 ? b.slice() : b.reduce(withHash, a);
  const merged = registersOf(a);
  const { ranks } = registersOf(b);
  for (let at = 0; at < REGISTERS; at++) merged.ranks[at] = Math.max(merged.ranks[at], ranks[at]);
  return merged;
}

function registersOf(sketch: Sketch): Registers {
  if (sketch instanceof Registers) return sketch;
  return typeof sketch === "string" ? new Registers(toBytes(sketch)) : sketch.reduce(withRank, new Registers());
}

/** This may change the sketch. */
function withHash(sketch: Sketch, hash: number): Sketch {
  if (!Array.isArray(sketch)) return withRank(registersOf(sketch), hash);
  const at = firstIndexWhere(sketch.length, (index) => sketch[index] >= hash);
  if (sketch[at] !== hash) sketch.splice(at, 0, hash);
  return sketch.length <= MAX_EXACT ? sketch : registersOf(sketch);
}

function withRank(registers: Registers, hash: number): Registers {
  const at = hash & REGISTERS - 1;
  registers.ranks[at] = Math.max(registers.ranks[at], ZERO + rankOf(hash));
  return registers;
}

/** One more than the leading zeros of the bits that do not pick the register. */
function rankOf(hash: number): number {
  const high = Math.floor(hash / 2 ** 20);
  return 1 + (high > 0 ? Math.clz32(high) : 8 + Math.clz32(Math.floor(hash / REGISTERS)));
}

function estimate({ ranks }: Registers): number {
  const counts = new Array<number>(RANK_BITS + 2).fill(0);
  for (let at = 0; at < REGISTERS; at++) counts[ranks[at] - ZERO]++;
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
  let a = 0x9e3779b9 | 0;
  let b = 0x7f4a7c15;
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
