/** The one place that loads the Parquet library. Its functions consume their arguments, so nothing here is freed. */
import { Buffer } from "node:buffer";
import * as arrow from "@uwdata/flechette";
import { Compression, ParquetFile, Table, writeParquet, WriterPropertiesBuilder } from "parquet-wasm/node";
import type { Row } from "../../process/api/columns.ts";
import { type FileColumn, NO_TEXT, NumberColumn, TextColumn } from "../../process/formats/file_columns.ts";
import { type Decimal, unitsOf } from "../../support/decimal.ts";
import { DECIMAL_PRECISION } from "./delta_schema.ts";

const ARROW_SCHEMA_KEY = "ARROW:schema";
/** As long as that, so that nothing in the footer moves. */
const UNREAD_KEY = "unused.arrow";

export function encodeParquet(columns: readonly FileColumn[]): Uint8Array<ArrayBuffer> {
  const table = arrow.tableFromColumns(columns.map((column) => [column.column.name, arrowColumn(column)]));
  const properties = new WriterPropertiesBuilder()
    .setCompression(Compression.ZSTD)
    .setKeyValueMetadata(new Map([["tidemark.format", "1"]]))
    .build();
  const stream = arrow.tableToIPC(table, { format: "stream" })!;
  const file = writeParquet(Table.fromIPCStream(stream), properties) as Uint8Array<ArrayBuffer>;
  // The library notes that it was given dictionaries, from which readers built on Arrow would make categories, not text.
  const bytes = Buffer.from(file.buffer, file.byteOffset, file.length);
  bytes.write(UNREAD_KEY, bytes.lastIndexOf(ARROW_SCHEMA_KEY));
  return file;
}

/** The values that are not null in those columns, each as a row of one field. */
export async function readSparseColumns(bytes: Uint8Array<ArrayBuffer>, names: readonly string[]): Promise<Row[]> {
  const file = await ParquetFile.fromFile(new Blob([bytes]));
  try {
    const table = arrow.tableFromIPC((await file.read({ columns: [...names] })).intoIPCStream(), { useMap: true });
    return names.flatMap((name) => {
      const rows: Row[] = [];
      for (const value of table.getChild(name) ?? []) if (value !== null) rows.push({ [name]: value });
      return rows;
    });
  } finally {
    file.free();
  }
}

function arrowColumn(gathered: FileColumn): arrow.Column<unknown> {
  if (gathered instanceof TextColumn) return dictionaryColumn(gathered);
  if (gathered instanceof NumberColumn) return numberColumn(gathered);
  const { values, column: { type, scale } } = gathered;
  if (type === "boolean") return arrow.columnFromArray(values, arrow.bool());
  // The library takes a bigint as the column's own unit, where a number would be scaled in floating point.
  return arrow.columnFromArray(
    values.map((value) => value === null ? null : unitsOf(value as Decimal, scale!)),
    arrow.decimal128(DECIMAL_PRECISION, scale!),
  );
}

/** From here on columns are built by hand, as the library's builders take several times as long as all the rest. */
function columnOf(
  type: arrow.DataType,
  length: number,
  isNull: (row: number) => boolean,
  buffers: { values: Int32Array | BigInt64Array | Float64Array | Uint8Array; offsets?: Int32Array },
): arrow.Column<unknown> {
  const validity = new Uint8Array(8 * Math.ceil(length / 64));
  let nullCount = 0;
  for (let row = 0; row < length; row++) {
    if (isNull(row)) nullCount++;
    else validity[row >> 3] |= 1 << (row & 7);
  }
  const Batch = arrow.batchType(type);
  return new arrow.Column([new Batch({ type, length, nullCount, validity, ...buffers })]);
}

function numberColumn({ column: { type }, numbers, length }: NumberColumn): arrow.Column<unknown> {
  const isNull = (row: number) => Number.isNaN(numbers[row]);
  if (type === "double") return columnOf(arrow.float64(), length, isNull, { values: numbers.subarray(0, length) });
  const unit = type === "timestamp" ? 1000n : 1n;
  const values = new BigInt64Array(length);
  for (let row = 0; row < length; row++) if (!isNull(row)) values[row] = BigInt(Math.floor(numbers[row])) * unit;
  const arrowType = type === "timestamp" ? arrow.timestamp(arrow.TimeUnit.MICROSECOND, "UTC") : arrow.int64();
  return columnOf(arrowType, length, isNull, { values });
}

function dictionaryColumn({ texts, places, length }: TextColumn): arrow.Column<unknown> {
  const type = arrow.dictionary(arrow.utf8(), arrow.int32());
  const values = places.slice(0, length);
  for (let row = values.indexOf(NO_TEXT); row >= 0; row = values.indexOf(NO_TEXT, row)) values[row] = 0;
  const column = columnOf(type, length, (row) => places[row] === NO_TEXT, { values });
  // The library wants at least one text, even where no row has any.
  const offsets = texts.size > 0 ? texts.offsets.subarray(0, texts.size + 1) : new Int32Array(2);
  // Its own setter would decode every text.
  Object.assign(column.data[0], {
    dictionary: columnOf(type.dictionary, offsets.length - 1, () => false, { values: texts.usedBytes, offsets }),
  });
  return column;
}
