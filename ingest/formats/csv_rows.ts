import { parse } from "csv-parse/sync";
import { messageOf } from "../../support/errors.ts";
import { wholeText } from "./encoding.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const MAX_LINES_ABOVE_HEADER = 10;

export interface CsvRow {
  readonly line: number;
  /** By column name. An empty cell is left out. */
  readonly cells: Record<string, string>;
}

export interface Csv {
  readonly rows: readonly CsvRow[];
  /** Spreadsheets write semicolons where the comma is the decimal mark. */
  readonly hasDecimalCommas: boolean;
}

/**
 * Reads a small CSV file as people and spreadsheets save it. The header is the first line that names `keyColumn`, in any
 * case and with spaces for underscores, and that line tells the delimiter. Returns what is wrong if it cannot be read.
 */
export function readCsvRows(bytes: Uint8Array, keyColumn: string): Csv | string {
  const lines = wholeText(bytes).split(/\r\n|\r|\n/);
  const header = lines.slice(0, MAX_LINES_ABOVE_HEADER).flatMap((line, index) =>
    DELIMITERS.filter((delimiter) => line.split(delimiter).map(columnName).includes(keyColumn)).map((delimiter) => ({
      index,
      delimiter,
    }))
  ).at(0);
  if (!header) return `it has no header with a column ${keyColumn}`;
  try {
    const options = {
      delimiter: header.delimiter,
      info: true,
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
    };
    const [{ record: names }, ...records] = parse(lines.slice(header.index).join("\n"), options) as unknown as {
      record: string[];
      info: { lines: number };
    }[];
    const rows = records.map(({ record, info }) => ({
      line: header.index + info.lines,
      cells: Object.fromEntries(
        names.map((name, index) => [columnName(name), record[index]?.trim()]).filter(([, cell]) => cell),
      ),
    })).filter(({ cells }) => Object.keys(cells).length > 0);
    return { rows, hasDecimalCommas: header.delimiter === ";" };
  } catch (error) {
    return messageOf(error);
  }
}

function columnName(written: string): string {
  return written.replaceAll('"', "").trim().toLowerCase().replace(/[\s-]+/g, "_");
}
