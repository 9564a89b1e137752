import { stringify } from "csv-stringify/sync";
import type { Scalar } from "../../../process/api/columns.ts";
import { printable, printLines } from "../../../runtime/system/terminal.ts";
import { toExactJson } from "../../../support/exact_json.ts";

export const OUTPUT_FORMATS = ["table", "csv", "json"] as const;
export type OutputFormat = typeof OUTPUT_FORMATS[number];

/** A longer cell is printed whole, but does not widen its column. */
const MAX_COLUMN_CHARS = 60;

export function printRows(
  format: OutputFormat,
  names: readonly string[],
  rows: readonly Record<string, Scalar>[],
): void {
  if (format === "json") return printLines(rows.values().map((row) => toExactJson(row)));
  const cells = [[...names], ...rows.map((row) => names.map((name) => row[name]))];
  printLines(format === "csv" ? cells.values().map(csvLine) : alignedLines(cells));
}

function csvLine(cells: readonly Scalar[]): string {
  // A spreadsheet would run text that begins like a formula.
  const asText = cells.map((cell) => typeof cell === "string" && /^[=+\-@\t\r]/.test(cell) ? `'${cell}` : cell);
  return stringify([asText], { eof: false, quoted_match: /\r/, cast: { boolean: String } });
}

function alignedLines(cells: readonly Scalar[][]): string[] {
  const texts = cells.map((row) => row.map((cell) => printable(String(cell ?? ""))));
  const columns = cells[0].map((_, index) => ({
    width: Math.min(MAX_COLUMN_CHARS, texts.reduce((widest, row) => Math.max(widest, row[index].length), 0)),
    isNumeric: cells.some((row) => typeof row[index] === "number" || typeof row[index] === "bigint"),
  }));
  return texts.map((row) =>
    columns.map(({ width, isNumeric }, index) => isNumeric ? row[index].padStart(width) : row[index].padEnd(width))
      .join("  ").trimEnd()
  );
}
