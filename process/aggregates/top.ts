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
const BYTES_AN_ENTRY = 100;
const BYTES_A_VALUE = 8;
/** V8 copies a shorter part of a string. */
const MIN_CUT_CHARS = 13;

/**
 * One row: what it is sorted by, its time, its order, its size in bytes, and then its other fields. It is flat, since a step
 * may hold millions. It never changes, so states can share it.
 */
type Entry = readonly unknown[];

interface Ranks {
  /** The names of the entries' other fields as JSON, by which stored ones are read after the input has changed. */
  readonly fields: string;
  /** In order. */
  readonly entries: Entry[];
}

export interface Ranking {
  /** The fields that are kept of each row. */
  readonly kept: readonly Column[];
  readonly rank: Column;
  readonly ordering: Ordering;
  readonly limit: number;
  readonly withTies: boolean;
}

export function ranking({ kept, rank, ordering, limit, withTies }: Ranking): Reducer<Ranks> {
  const timeAt = ordering.fields.length;
  const sizeAt = timeAt + 2;
  const sortPlaceOf = ({ name, type }: Column) => type === "json" ? -1 : ordering.fields.indexOf(name);
  const others = kept.filter((column) => sortPlaceOf(column) < 0).map(({ name }) => name);
  const places = kept.map((column) =>
    sortPlaceOf(column) < 0 ? sizeAt + 1 + others.indexOf(column.name) : sortPlaceOf(column)
  );
  const fields = JSON.stringify(others);

  const compareSorted = ordering.compare as (a: Entry, b: Entry) => number;
  const compare = (a: Entry, b: Entry) =>
    compareSorted(a, b) || compareFrom(timeAt, sizeAt, a, b) || compareFrom(sizeAt + 1, a.length, a, b);
  const isTied = (a: Entry, b: Entry) => withTies && compareSorted(a, b) === 0;
  const entriesOf = (ranks: Ranks): Entry[] => {
    if (ranks.fields === fields) return ranks.entries;
    const stored: string[] = JSON.parse(ranks.fields);
    const valueIn = (entry: Entry, name: string) =>
      stored.includes(name) ? entry[sizeAt + 1 + stored.indexOf(name)] : null;
    return ranks.entries.map((entry) => [...entry.slice(0, sizeAt + 1), ...others.map((name) => valueIn(entry, name))]);
  };
  const countWithinBounds = (entries: readonly Entry[]) => {
    let count = 0;
    for (let sizeBytes = 0; count < Math.min(MAX_ROWS, entries.length); count++) {
      if ((sizeBytes += entries[count][sizeAt] as number) > MAX_BYTES) break;
    }
    return count;
  };
  /** Drops the rows that have no rank. Past the bounds one row stays, to show that some are missing. */
  const trim = (entries: Entry[]) => {
    const ranked = withTies && limit < entries.length
      ? firstIndexWhere(entries.length, (at) => at >= limit && !isTied(entries[at], entries[limit - 1]))
      : limit;
    const count = Math.min(ranked, countWithinBounds(entries) + 1);
    if (count < entries.length) entries.length = count;
  };
  const merge = (first: Ranks, second: Ranks): Ranks => {
    const a = entriesOf(first);
    const b = entriesOf(second);
    const merged: Entry[] = [];
    for (let inA = 0, inB = 0; inA < a.length || inB < b.length;) {
      merged.push(inB === b.length || (inA < a.length && compare(a[inA], b[inB]) <= 0) ? a[inA++] : b[inB++]);
    }
    trim(merged);
    // A copy has no room to grow.
    return { fields, entries: merged.slice() };
  };
  const add = (ranks: Ranks, event: Row, timeMs: number, order: number) => {
    const { entries } = ranks;
    const entry: unknown[] = ordering.valuesOf(event);
    if (entries.length >= limit && compareSorted(entry, entries.at(-1)!) > 0) return ranks;
    entry.push(timeMs, order, 0);
    for (const name of others) entry.push(event[name] ?? null);
    let sizeBytes = BYTES_AN_ENTRY;
    for (let at = 0; at < entry.length; at++) {
      sizeBytes += typeof entry[at] === "number" ? BYTES_A_VALUE : sizeInMemoryBytes(entry[at] = detached(entry[at]));
    }
    entry[sizeAt] = sizeBytes;
    const place = firstIndexWhere(entries.length, (at) => compare(entries[at], entry) > 0);
    if (place > MAX_ROWS) return ranks;
    if (place === entries.length) entries.push(entry);
    else entries.splice(place, 0, entry);
    trim(entries);
    return ranks;
  };
  const objects = kept.filter(({ type }) => type === "json");
  const checkObjects = (batch: Batch, reject: Reject) =>
    batch.map((row) => (objects.forEach(({ name }) => carriable(row[name])), row), reject);
  const sizeBytes = ({ entries }: Ranks) => entries.reduce((sum: number, entry) => sum + (entry[sizeAt] as number), 0);
  const onlyByRows = () => {
    throw new Error("ranks reach a table as rows of their own");
  };
  return {
    signature: `the top ${limit}${withTies ? " with ties" : ""} by ${ordering.signature}`,
    definitions: {},
    columns: [...kept, rank],
    fields: [...kept.map(({ name }) => name), ...ordering.fields],
    prepare: objects.length > 0 ? checkObjects : undefined,
    createAccumulators: () =>
      Accumulators.byRow<Ranks>({ create: () => ({ fields, entries: [] }), add, merge, sizeBytes }),
    merge,
    rowKey: withTies ? undefined : rank,
    rowsOf(ranks, begin) {
      const entries = entriesOf(ranks);
      const rows = new Array<Row>(countWithinBounds(entries));
      for (let at = 0, place = 0; at < rows.length; at++) {
        if (at === 0 || !isTied(entries[at], entries[at - 1])) place = at + 1;
        const row = rows[at] = begin();
        for (let index = 0; index < kept.length; index++) {
          const value = entries[at][places[index]];
          row[kept[index].name] = typeof value === "object" ? detached(value) : value;
        }
        row[rank.name] = place;
        withTodaysIntegers(kept, row);
      }
      return rows;
    },
    failureIn: ({ entries }) =>
      countWithinBounds(entries) < entries.length
        ? `for its ranks: a key has over ${MAX_ROWS} rows or ${MAX_MIB} MiB of them, and the last are left out`
        : undefined,
    results: onlyByRows,
    recover: onlyByRows,
  };
}

/** Compares two entries at the places `[from, to)`. Null comes last. */
function compareFrom(from: number, to: number, a: Entry, b: Entry): number {
  for (let at = from; at < to; at++) {
    if (a[at] === b[at]) continue;
    if (a[at] === null || b[at] === null) return a[at] === null ? 1 : -1;
    const own = comparable(a[at]);
    const other = comparable(b[at]);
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
