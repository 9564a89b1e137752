import type { Scalar } from "../../process/api/columns.ts";
import {
  type FileColumn,
  NO_TEXT,
  NumberColumn,
  type ScalarColumn,
  TextColumn,
} from "../../process/formats/file_columns.ts";
import type { ByteList } from "../../support/byte_list.ts";
import { toExactJson } from "../../support/exact_json.ts";
import { formatTime } from "../../support/time.ts";

/** Up to the first character on whose order JavaScript and UTF-8 could differ, and no more than Spark keeps. */
const COMPARABLE_PREFIX = /^[^\ud800-\uffff]{0,32}/;
const LAST_CHARACTER = "\u{10ffff}";

/** A file's statistics as Delta wants them. Bounds need not be values that occur, as long as they enclose all. */
export function statisticsOf(columns: readonly FileColumn[]): string {
  const minValues = new Map<string, Scalar>();
  const maxValues = new Map<string, Scalar>();
  const nullCount = new Map<string, number>();
  for (const gathered of columns) {
    const { name, type } = gathered.column;
    const { lowest, highest, nulls } = gathered instanceof TextColumn
      ? extremesOfTexts(gathered)
      : extremesOf(valuesOf(gathered));
    nullCount.set(name, nulls);
    // Readers take the bounds of a decimal through a double, which could put them inside the values.
    if (lowest === null || (type === "decimal" && gathered.column.bigints)) continue;
    minValues.set(name, type === "timestamp" ? formatTime(lowest as number) : lowerBound(lowest));
    maxValues.set(name, type === "timestamp" ? formatTime(highest as number) : upperBound(highest));
  }
  return toExactJson({
    numRecords: columns[0].length,
    minValues: Object.fromEntries(minValues),
    maxValues: Object.fromEntries(maxValues),
    nullCount: Object.fromEntries(nullCount),
  });
}

interface Extremes {
  /** Both are null where they are not known. */
  readonly lowest: Scalar;
  readonly highest: Scalar;
  readonly nulls: number;
}

function valuesOf(gathered: NumberColumn | ScalarColumn): ArrayLike<Scalar> {
  if (!(gathered instanceof NumberColumn)) return gathered.values;
  const { numbers, longs, length } = gathered;
  return longs.size === 0 ? numbers.subarray(0, length) : Array.from({ length }, (_, row) => gathered.valueAt(row));
}

function extremesOf(values: ArrayLike<Scalar>): Extremes {
  let lowest: Scalar = null;
  let highest: Scalar = null;
  let nulls = 0;
  let canSort = true;
  for (let row = 0; row < values.length; row++) {
    const value = values[row];
    if (value === null || Number.isNaN(value)) nulls++;
    // A long decimal is held as text, which does not sort by value.
    else if (typeof value === "string") canSort = false;
    else if (lowest === null) lowest = highest = value;
    else if (value < lowest) lowest = value;
    else if (value > highest!) highest = value;
  }
  return canSort ? { lowest, highest, nulls } : { lowest: null, highest: null, nulls };
}

function extremesOfTexts({ texts, places, length }: TextColumn): Extremes {
  let nulls = 0;
  for (let row = 0; row < length; row++) if (places[row] === NO_TEXT) nulls++;
  if (texts.size === 0) return { lowest: null, highest: null, nulls };
  let lowest = 0;
  let highest = 0;
  for (let text = 1; text < texts.size; text++) {
    if (isBefore(texts, text, lowest)) lowest = text;
    else if (isBefore(texts, highest, text)) highest = text;
  }
  return { lowest: texts.textOf(lowest), highest: texts.textOf(highest), nulls };
}

function isBefore({ bytes, offsets }: ByteList, a: number, b: number): boolean {
  let atA = offsets[a];
  let atB = offsets[b];
  for (; atA < offsets[a + 1] && atB < offsets[b + 1]; atA++, atB++) {
    if (bytes[atA] !== bytes[atB]) return bytes[atA] < bytes[atB];
  }
  return atB < offsets[b + 1];
}

function lowerBound(lowest: Scalar): Scalar {
  return typeof lowest === "string" ? COMPARABLE_PREFIX.exec(lowest)![0] : lowest;
}

function upperBound(highest: Scalar): Scalar {
  const prefix = lowerBound(highest);
  return prefix === highest ? highest : `${prefix}${LAST_CHARACTER}${LAST_CHARACTER}`;
}
