/** Hands a file's columns to Arrow, with no string made of their text. */
import * as arrow from "@uwdata/flechette";
import { type FileColumn, NO_TEXT, NumberColumn, TextColumn } from "../../process/formats/file_columns.ts";
import { DECIMAL_PRECISION } from "../../process/formats/parquet_rows.ts";
import { type Decimal, unitsOf } from "../../support/decimal.ts";
import type { ArrowFile } from "./parquet_writer.ts";

export function arrowFileOf(columns: readonly FileColumn[]): ArrowFile {
  const table = arrow.tableFromColumns(columns.map((gathered) => [gathered.column.name, arrowColumn(gathered)]));
  return {
    stream: arrow.tableToIPC(table, { format: "stream" }) as Uint8Array<ArrayBuffer>,
    plainColumns: columns.filter(({ column }) => column.type === "timestamp").map(({ column }) => column.name),
  };
}

function arrowColumn(gathered: FileColumn): arrow.Column<unknown> {
  if (gathered instanceof TextColumn) return dictionaryColumn(gathered);
  if (gathered instanceof NumberColumn) return numberColumn(gathered);
  const { values, column: { type, scale } } = gathered;
  if (type === "boolean") return arrow.columnFromArray(values, arrow.bool());
  // The library takes a bigint as the column's own unit, where a number would be scaled in floating point.
  return arrow.columnFromArray(
    values.map((value) => value === null ? null : unitsOf(value as Decimal | bigint, scale!)),
    arrow.decimal128(DECIMAL_PRECISION, scale!),
  );
}

/** From here on columns are built by hand, as the library's builders take several times as long as all the rest. */
function columnOf(
  type: arrow.DataType,
  length: number,
  nullRows: readonly number[],
  buffers: { values: Int32Array | BigInt64Array | Float64Array | Uint8Array; offsets?: Int32Array },
): arrow.Column<unknown> {
  const validity = new Uint8Array(8 * Math.ceil(length / 64)).fill(0xff);
  for (const row of nullRows) validity[row >> 3] &= ~(1 << (row & 7));
  const Batch = arrow.batchType(type);
  return new arrow.Column([new Batch({ type, length, nullCount: nullRows.length, validity, ...buffers })]);
}

function numberColumn({ column: { type }, numbers, longs, length }: NumberColumn): arrow.Column<unknown> {
  const nullRows: number[] = [];
  for (let row = 0; row < length; row++) if (Number.isNaN(numbers[row])) nullRows.push(row);
  if (type === "double") return columnOf(arrow.float64(), length, nullRows, { values: numbers.subarray(0, length) });
  const unit = type === "timestamp" ? 1000n : 1n;
  const values = new BigInt64Array(length);
  for (let row = 0; row < length; row++) {
    if (!Number.isNaN(numbers[row])) values[row] = BigInt(Math.floor(numbers[row])) * unit;
  }
  for (const [row, long] of longs) values[row] = long;
  const arrowType = type === "timestamp" ? arrow.timestamp(arrow.TimeUnit.MICROSECOND, "UTC") : arrow.int64();
  return columnOf(arrowType, length, nullRows, { values });
}

function dictionaryColumn({ texts, places, length }: TextColumn): arrow.Column<unknown> {
  const type = arrow.dictionary(arrow.utf8(), arrow.int32());
  const values = places.slice(0, length);
  const nullRows: number[] = [];
  for (let row = values.indexOf(NO_TEXT); row >= 0; row = values.indexOf(NO_TEXT, row)) {
    nullRows.push(row);
    values[row] = 0;
  }
  const column = columnOf(type, length, nullRows, { values });
  // The library wants at least one text, even where no row has any.
  const offsets = texts.size > 0 ? texts.offsets.subarray(0, texts.size + 1) : new Int32Array(2);
  // Its own setter would decode every text.
  Object.assign(column.data[0], {
    dictionary: columnOf(type.dictionary, offsets.length - 1, [], { values: texts.usedBytes, offsets }),
  });
  return column;
}
