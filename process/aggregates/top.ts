/** The reducer of `top`: it keeps a key's first rows in some order, and gives each with its rank. */
import { firstIndexWhere } from "../../support/arrays.ts";
import { parseTypedJson, toExactJson, toTypedJson } from "../../support/exact_json.ts";
import { sizeInMemoryBytes } from "../../support/json.ts";
import { copyOf } from "../../support/text.ts";
import { type Column, type Row, type Scalar, withTodaysIntegers } from "../api/columns.ts";
import type { Ordering } from "../api/ordering.ts";
import { carriable } from "../api/value_checks.ts";
import type { Batch, Reject } from "../columns/batch.ts";
import { Accumulators } from "./accumulators.ts";
import type { Reducer } from "./reducers.ts";

const MAX_ROWS = 10_000;
const MAX_MIB = 4;
const MAX_BYTES = MAX_MIB * 1024 * 1024;
const BYTES_AN_ENTRY = 120;
/** V8 copies a shorter part of a string. */
const MIN_CUT_CHARS = 13;

/** It never changes, so states can share it. */
type Entry = readonly [sortValues: readonly Scalar[], timeMs: number, order: number, row: Row, sizeBytes: number];

export interface Ranking {
  /** The fields that are kept of each row. */
  readonly kept: readonly Column[];
  readonly rank: Column;
  readonly ordering: Ordering;
  readonly limit: number;
  readonly withTies: boolean;
}

export function ranking({ kept, rank, ordering, limit, withTies }: Ranking): Reducer<Entry[]> {
  const compare = (a: Entry, b: Entry) =>
    ordering.compare(a[0], b[0]) || a[1] - b[1] || a[2] - b[2] || compareRows(a[3], b[3]);
  const isTied = (a: Entry, b: Entry) => withTies && ordering.compare(a[0], b[0]) === 0;
  /** Drops the rows that have no rank. Past the bounds one row stays, to show that some are missing. */
  const trimmed = (entries: Entry[]) => {
    let count = Math.min(limit, entries.length);
    if (withTies && count < entries.length) {
      count = firstIndexWhere(entries.length, (at) => at >= limit && !isTied(entries[at], entries[limit - 1]));
    }
    entries.length = Math.min(count, countWithinBounds(entries) + 1);
    return entries;
  };
  const merge = (a: readonly Entry[], b: readonly Entry[]) => {
    const merged: Entry[] = [];
    for (let inA = 0, inB = 0; inA < a.length || inB < b.length;) {
      merged.push(inB === b.length || (inA < a.length && compare(a[inA], b[inB]) <= 0) ? a[inA++] : b[inB++]);
    }
    return trimmed(merged);
  };
  const add = (entries: Entry[], event: Row, timeMs: number, order: number) => {
    const sortValues = ordering.valuesOf(event);
    if (entries.length >= limit && ordering.compare(sortValues, entries.at(-1)![0]) > 0) return entries;
    const row: Row = {};
    for (const { name } of kept) row[name] = detached(event[name] ?? null);
    const entry: Entry = [sortValues, timeMs, order, row, BYTES_AN_ENTRY + sizeInMemoryBytes(row)];
    const place = firstIndexWhere(entries.length, (at) => compare(entries[at], entry) > 0);
    if (place > MAX_ROWS) return entries;
    entries.splice(place, 0, entry);
    return trimmed(entries);
  };
  const objects = kept.filter(({ type }) => type === "json");
  const checkObjects = (batch: Batch, reject: Reject) =>
    batch.map((row) => (objects.forEach(({ name }) => carriable(row[name])), row), reject);
  const sizeBytes = (entries: readonly Entry[]) => entries.reduce((sum, [, , , , sizeBytes]) => sum + sizeBytes, 0);
  const onlyByRows = () => {
    throw new Error("ranks reach a table as rows of their own");
  };
  return {
    signature: `the top ${limit}${withTies ? " with ties" : ""} by ${ordering.signature}`,
    definitions: {},
    columns: [...kept, rank],
    fields: [...kept.map(({ name }) => name), ...ordering.fields],
    prepare: objects.length > 0 ? checkObjects : undefined,
    createAccumulators: () => Accumulators.byRow<Entry[]>({ create: () => [], add, merge, sizeBytes }),
    merge,
    rowKey: withTies ? undefined : rank,
    rowsOf(entries, begin) {
      let place = 0;
      return entries.slice(0, countWithinBounds(entries)).map((entry, at) => {
        if (at === 0 || !isTied(entry, entries[at - 1])) place = at + 1;
        const row = begin();
        for (const { name, type } of kept) {
          row[name] = (type === "json" ? detached(entry[3][name]) : entry[3][name]) ?? null;
        }
        row[rank.name] = place;
        return withTodaysIntegers(kept, row);
      });
    },
    failureIn: (entries) =>
      countWithinBounds(entries) < entries.length
        ? `for its ranks: a key has over ${MAX_ROWS} rows or ${MAX_MIB} MiB of them, and the last are left out`
        : undefined,
    results: onlyByRows,
    recover: onlyByRows,
  };
}

function countWithinBounds(entries: readonly Entry[]): number {
  let count = 0;
  for (let sizeBytes = 0; count < Math.min(MAX_ROWS, entries.length); count++) {
    if ((sizeBytes += entries[count][4]) > MAX_BYTES) break;
  }
  return count;
}

/** Field by field, in the order of the columns. */
function compareRows(a: Row, b: Row): number {
  for (const name in a) {
    if (a[name] === b[name]) continue;
    if (a[name] === null || b[name] === null) return a[name] === null ? 1 : -1;
    const own = comparable(a[name]);
    const other = comparable(b[name]);
    if (own !== other) return own < other ? -1 : 1;
  }
  return 0;
}

function comparable(value: unknown): NonNullable<Scalar> {
  return typeof value === "object" ? toExactJson(value) : value as NonNullable<Scalar>;
}

/** A user's function may change an object, and a string that was cut from a longer one would keep that alive. */
function detached(value: unknown): unknown {
  if (typeof value === "string") return value.length < MIN_CUT_CHARS ? value : copyOf(value);
  return typeof value === "object" && value !== null ? parseTypedJson(toTypedJson(value)) : value;
}
