import { stringify } from "csv-stringify/sync";
import type { Scalar } from "../../../process/api/columns.ts";
import { printable, printLines } from "../../../runtime/system/terminal.ts";
import { toExactJson } from "../../../support/exact_json.ts";

export const OUTPUT_FORMATS = ["table", "csv", "json"] as const;
export type OutputFormat = typeof OUTPUT_FORMATS[number];

/** A longer cell is printed whole, but does not widen its column. */
const MAX_COLUMN_CHARS = 60;

/** A table is measured before it is printed, so `rows` must bear being gone through twice. */
export function printRows(
  format: OutputFormat,
  names: readonly string[],
  rows: Iterable<Record<string, Scalar>>,
): void {
  if (format === "json") return printLines(Iterator.from(rows).map((row) => toExactJson(row)));
  function* cells(): Generator<Scalar[]> {
    yield [...names];
    for (const row of rows) yield names.map((name) => row[name]);
  }
  printLines(format === "csv" ? cells().map(csvLine) : alignedLines(cells));
}

function csvLine(cells: readonly Scalar[]): string {
  // A spreadsheet would run text that begins like a formula.
  const asText = cells.map((cell) => typeof cell === "string" && /^[=+\-@\t\r]/.test(cell) ? `'${cell}` : cell);
  return stringify([asText], { eof: false, quoted_match: /\r/, cast: { boolean: String } });
}

function alignedLines(cells: () => Generator<Scalar[]>): Iterable<string> {
  const textOf = (cell: Scalar) => printable(String(cell ?? ""));
  const columns: { width: number; isNumeric: boolean }[] = [];
  for (const row of cells()) {
    row.forEach((cell, index) => {
      const column = columns[index] ??= { width: 0, isNumeric: false };
      column.width = Math.max(column.width, Math.min(MAX_COLUMN_CHARS, textOf(cell).length));
      column.isNumeric ||= typeof cell === "number" || typeof cell === "bigint";
    });
  }
  return cells().map((row) =>
    columns.map(({ width, isNumeric }, index) => textOf(row[index])[isNumeric ? "padStart" : "padEnd"](width))
      .join("  ").trimEnd()
  );
}
