import type { Scalar } from "../../process/api/columns.ts";
import { type ColumnValues, rowCountOf } from "../../process/formats/parquet_rows.ts";
import { formatTime } from "../../support/time.ts";

/** Up to the first character on whose order JavaScript and UTF-8 could differ, and no more than Spark keeps. */
const COMPARABLE_PREFIX = /^[^\ud800-\uffff]{0,32}/;
const LAST_CHARACTER = "\u{10ffff}";

/** A file's statistics as Delta wants them. Bounds need not be values that occur, as long as they enclose all. */
export function statisticsOf(columns: readonly ColumnValues[]): string {
  const [minValues, maxValues, nullCount] = [
    new Map<string, Scalar>(),
    new Map<string, Scalar>(),
    new Map<string, number>(),
  ];
  for (const [{ name, type }, values, places] of columns) {
    let [lowest, highest, nulls]: [Scalar, Scalar, number] = [null, null, 0];
    for (const value of values) {
      if (value === null) nulls++;
      else if (lowest === null) lowest = highest = value;
      else if (value < lowest) lowest = value;
      else if (value > highest!) highest = value;
    }
    nullCount.set(name, places && nulls > 0 ? places.filter((place) => values[place] === null).length : nulls);
    // A long decimal is held as text, which does not sort by value.
    if (lowest === null || (type === "decimal" && values.some((value) => typeof value === "string"))) continue;
    minValues.set(name, type === "timestamp" ? formatTime(lowest as number) : lowerBound(lowest));
    maxValues.set(name, type === "timestamp" ? formatTime(highest as number) : upperBound(highest));
  }
  return JSON.stringify({
    numRecords: rowCountOf(columns[0]),
    minValues: Object.fromEntries(minValues),
    maxValues: Object.fromEntries(maxValues),
    nullCount: Object.fromEntries(nullCount),
  });
}

function lowerBound(lowest: Scalar): Scalar {
  return typeof lowest === "string" ? COMPARABLE_PREFIX.exec(lowest)![0] : lowest;
}

function upperBound(highest: Scalar): Scalar {
  const prefix = lowerBound(highest);
  return prefix === highest ? highest : `${prefix}${LAST_CHARACTER}${LAST_CHARACTER}`;
}
