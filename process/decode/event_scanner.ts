/**
 * The fast way to what a schema makes of valid events. A plain zod object checks each field by itself, so its result for
 * a value can be cached by that value's code, and most events need no parsing and no new string. It never rejects:
 * whatever it does not accept goes the ordinary way, which gives the reason.
 */
import type { z } from "zod";
import { columnOf, type Row } from "../api/columns.ts";
import type { Dictionary } from "../columns/dictionary.ts";
import { ABSENT } from "../columns/vector.ts";
import type { EventList } from "./event_list.ts";
import {
  checkOf,
  FAILED,
  isPlainTimestamp,
  lengthThatPasses,
  type NumberRange,
  numbersThatPass,
} from "./field_checks.ts";
import * as scanning from "./scanner.ts";

const { ABSENT_CELL, CHECKED, MORE_FIELDS, NO_CODE, NUMBER_CELL, TIME_CELL, UNCHECKED_SINGLE, UNSURE } = scanning;

export interface ScanOptions {
  /** The fields that rows must have, by default all. The others are checked all the same. */
  readonly wantedFields?: ReadonlySet<string>;
  /** This field is always wanted, and holds a time whatever its schema says. */
  readonly timeField?: string;
  /** Narrows the events that are accepted. */
  readonly restriction?: { readonly requiredField: string; readonly allowedFields: ReadonlySet<string> };
}

/** One field of a batch. Where `numbers` has NaN, the field is in `others`. */
export type ScannedColumn =
  | { readonly numbers: Float64Array; others?: unknown[] }
  | { readonly codes: Int32Array; readonly repeats: boolean };

export interface ScannedBatch {
  /** The wanted fields, in the schema's order. */
  readonly columns: ReadonlyMap<string, ScannedColumn>;
  readonly dictionary: Dictionary;
  /** By event. The columns mean nothing where this is set. */
  readonly isUnsure: Uint8Array;
}

interface Field extends scanning.ScannedField {
  readonly index: number;
  readonly isWanted: boolean;
  readonly passingNumbers: NumberRange;
  check(value: unknown): unknown;
  /** What an absent value is sure to give. A default is not kept here, as it may be made afresh each time. */
  ifAbsent?: typeof ABSENT;
}

export class EventScanner {
  readonly #scanner: scanning.Scanner;
  readonly #fields: readonly Field[];
  readonly #allowsMoreFields: boolean;
  readonly #requiredField: number;
  readonly #forbiddenFields: readonly number[];

  /** Undefined where the schema looks at several fields together, or the runtime compiles no code, as on Workers. */
  static of(schema: z.ZodType, options: ScanOptions = {}): EventScanner | undefined {
    const { def } = (schema as unknown as z.core.$ZodTypes)._zod;
    if (def.type !== "object" || def.checks?.length || (def.catchall && options.restriction)) return undefined;
    try {
      return new EventScanner(def, options);
    } catch {
      return undefined;
    }
  }

  private constructor({ shape, catchall }: z.core.$ZodObjectDef, options: ScanOptions) {
    const { restriction } = options;
    this.#fields = Object.entries(shape).map(([name, schema], index) => fieldOf(name, schema, index, options));
    const alsoAllowed = [...restriction?.allowedFields ?? []].filter((name) => !Object.hasOwn(shape, name))
      .map((name) => ({ name, handling: scanning.IS_IGNORED, passingLength: 0 }));
    const names = [...this.#fields, ...alsoAllowed].map(({ name }) => name);
    this.#scanner = new scanning.Scanner([...this.#fields, ...alsoAllowed]);
    this.#allowsMoreFields = !catchall && !restriction;
    this.#forbiddenFields = names.flatMap((name, index) => restriction?.allowedFields.has(name) === false ? index : []);
    this.#requiredField = restriction ? names.indexOf(restriction.requiredField) : -1;
  }

  /** What the schema gives for one event, or undefined. */
  read(bytes: Uint8Array, from = 0, to = bytes.length): Row | undefined {
    this.#scanner.scanOne(bytes, from, to);
    if (!this.#isAcceptable(0)) return undefined;
    const row: Row = {};
    for (const field of this.#fields) {
      if (!field.isWanted && this.#isChecked(this.#scanner.cells[field.index][0])) continue;
      const value = this.#valueOf(field, 0);
      if (value === FAILED) return undefined;
      if (field.isWanted && value !== ABSENT) row[field.name] = value;
    }
    return row;
  }

  /** What the schema gives for many events, by column. A time that the schema leaves as text may come as its number. */
  readAll(events: EventList): ScannedBatch {
    this.#scanner.scanAll(events);
    const isUnsure = new Uint8Array(events.length);
    for (let event = 0; event < isUnsure.length; event++) if (!this.#isAcceptable(event)) isUnsure[event] = 1;
    const columns = new Map<string, ScannedColumn>();
    for (const field of this.#fields) {
      if (!field.isWanted) this.#checkAll(field, isUnsure);
      else if (field.handling & scanning.TAKES_NUMBERS) columns.set(field.name, this.#numbersOf(field, isUnsure));
      else {columns.set(field.name, {
          codes: this.#codesOf(field, isUnsure),
          repeats: this.#scanner.repeats(field.index),
        });}
    }
    return { columns, dictionary: this.#scanner.dictionary, isUnsure };
  }

  #isAcceptable(event: number): boolean {
    const { outcomes, cells } = this.#scanner;
    if (outcomes[event] === UNSURE || (outcomes[event] === MORE_FIELDS && !this.#allowsMoreFields)) return false;
    if (this.#requiredField < 0) return true;
    return cells[this.#requiredField][event] !== ABSENT_CELL &&
      this.#forbiddenFields.every((index) => cells[index][event] === ABSENT_CELL);
  }

  #isChecked(cell: number): boolean {
    return cell >= 0 && this.#scanner.states[cell] === CHECKED;
  }

  #checkAll(field: Field, isUnsure: Uint8Array): void {
    const cells = this.#scanner.cells[field.index];
    for (let event = 0; event < isUnsure.length; event++) {
      if (!this.#isChecked(cells[event]) && this.#valueOf(field, event) === FAILED) isUnsure[event] = 1;
    }
  }

  #codesOf(field: Field, isUnsure: Uint8Array): Int32Array {
    const { dictionary, cells } = this.#scanner;
    const codes = cells[field.index].slice(0, isUnsure.length);
    for (let event = 0; event < codes.length; event++) {
      if (this.#isChecked(codes[event])) continue;
      const value = this.#valueOf(field, event);
      if (this.#isChecked(codes[event])) continue;
      if (value === FAILED) isUnsure[event] = 1;
      codes[event] = value === FAILED ? NO_CODE : isScalar(value) ? dictionary.intern(value) : dictionary.add(value);
    }
    return codes;
  }

  #numbersOf(field: Field, isUnsure: Uint8Array): ScannedColumn {
    const cells = this.#scanner.cells[field.index];
    const numbers = this.#scanner.doubles[field.index].slice(0, isUnsure.length);
    const notesTime = (field.handling & scanning.NOTES_TIME) !== 0;
    let others: unknown[] | undefined;
    for (let event = 0; event < numbers.length; event++) {
      const cell = cells[event];
      if (cell === TIME_CELL || (cell === NUMBER_CELL && isWithin(field.passingNumbers, numbers[event]))) continue;
      if (notesTime && this.#isUnchangedTime(cell, numbers[event])) continue;
      const value = this.#valueOf(field, event);
      if (notesTime && this.#isUnchangedTime(cell, numbers[event])) continue;
      if (value === FAILED) isUnsure[event] = 1;
      // A number for a time that the schema does not parse has a unit that is still to be found.
      numbers[event] = typeof value === "number" && !notesTime ? value : NaN;
      if (Number.isNaN(numbers[event])) (others ??= new Array(numbers.length))[event] = value;
    }
    return { numbers, others };
  }

  #isUnchangedTime(cell: number, timeMs: number): boolean {
    return this.#isChecked(cell) && this.#scanner.dictionary.starts[cell] >= 0 && !Number.isNaN(timeMs);
  }

  #valueOf(field: Field, event: number): unknown {
    const scanner = this.#scanner;
    const cell = scanner.cells[field.index][event];
    if (cell === ABSENT_CELL) {
      const value = field.ifAbsent ?? field.check(undefined);
      if (value === ABSENT || (value !== FAILED && !field.isWanted)) field.ifAbsent = ABSENT;
      return value;
    }
    if (cell < 0) {
      const number = scanner.doubles[field.index][event];
      return cell === TIME_CELL || isWithin(field.passingNumbers, number) ? number : field.check(number);
    }
    if (scanner.states[cell] === CHECKED) return scanner.dictionary.valueOf(cell);
    const given = scanner.givenValueOf(cell);
    const value = field.check(given);
    // An object is not shared, since a step may change it. Nor is a value that is made afresh each time, such as an id.
    const isSettled = scanner.states[cell] === UNCHECKED_SINGLE ||
      (isScalar(value) && (value === given || value === field.check(given)));
    if (isSettled && value !== FAILED) scanner.settle(cell, value, value === given);
    return value;
  }
}

function fieldOf(name: string, schema: z.core.$ZodType, index: number, options: ScanOptions): Field {
  const isWanted = name === options.timeField || (options.wantedFields?.has(name) ?? true);
  const { type, bigints } = columnOf(name, schema);
  const notesTime = name === options.timeField && type !== "timestamp";
  const takesNumbers = notesTime || (!bigints && ["integer", "double", "decimal", "timestamp"].includes(type));
  return {
    name,
    index,
    isWanted,
    handling: scanning.IS_HASHED | (isWanted ? scanning.IS_WANTED : 0) | (takesNumbers ? scanning.TAKES_NUMBERS : 0) |
      (isPlainTimestamp(schema) ? scanning.TAKES_TIME : 0) | (notesTime ? scanning.NOTES_TIME : 0),
    passingLength: lengthThatPasses(schema),
    passingNumbers: notesTime ? { above: 0, below: 0, isWhole: false } : numbersThatPass(schema),
    check: checkOf(name, schema, name === options.timeField),
  };
}

function isWithin({ above, below, isWhole }: NumberRange, number: number): boolean {
  return number > above && number < below && (!isWhole || Number.isInteger(number));
}

/** Negative zero is left out, as a `Map` would take it for zero. */
function isScalar(value: unknown): boolean {
  return value === null || (typeof value !== "object" && typeof value !== "function" && !Object.is(value, -0));
}
