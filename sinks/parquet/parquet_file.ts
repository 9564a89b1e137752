/** The one place that loads the Parquet library. Its functions consume their arguments, so nothing here is freed. */
import { Buffer } from "node:buffer";
import * as arrow from "@uwdata/flechette";
import { Compression, ParquetFile, Table, writeParquet, WriterPropertiesBuilder } from "parquet-wasm/node";
import type { Row } from "../../process/api/columns.ts";
import type { ColumnValues } from "../../process/formats/parquet_rows.ts";
import { type Decimal, unitsOf } from "../../support/decimal.ts";
import { toBytes } from "../../support/text.ts";
import { DECIMAL_PRECISION } from "./delta_schema.ts";

const ARROW_SCHEMA_KEY = "ARROW:schema";
/** As long as that, so that nothing in the footer moves. */
const UNREAD_KEY = "unused.arrow";

export function encodeParquet(columns: readonly ColumnValues[]): Uint8Array<ArrayBuffer> {
  const table = arrow.tableFromColumns(columns.map((column) => [column[0].name, arrowColumn(column)]));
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

function arrowColumn([{ type, scale }, values, places]: ColumnValues): arrow.Column<unknown> {
  switch (type) {
    case "text":
    case "json":
      return dictionaryColumn(values as (string | null)[], places!);
    case "integer":
      return arrow.columnFromArray(values, arrow.int64());
    case "double":
      return arrow.columnFromArray(values, arrow.float64());
    case "boolean":
      return arrow.columnFromArray(values, arrow.bool());
    // The library takes a bigint as the column's own unit, where a number would be scaled in floating point.
    case "decimal":
      return arrow.columnFromArray(
        values.map((value) => value === null ? null : unitsOf(value as Decimal, scale!)),
        arrow.decimal128(DECIMAL_PRECISION, scale!),
      );
    case "timestamp":
      return timestampColumn(values as (number | null)[]);
  }
}

/** From here on columns are built by hand, as the library's builders take several times as long as all the rest. */
function columnOf(
  type: arrow.DataType,
  length: number,
  isNull: (row: number) => boolean,
  buffers: { values: Int32Array | BigInt64Array | Uint8Array; offsets?: Int32Array },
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

function timestampColumn(timesMs: readonly (number | null)[]): arrow.Column<unknown> {
  const values = new BigInt64Array(timesMs.length);
  for (let row = 0; row < values.length; row++) values[row] = BigInt(Math.floor(timesMs[row] ?? 0)) * 1000n;
  const type = arrow.timestamp(arrow.TimeUnit.MICROSECOND, "UTC");
  return columnOf(type, values.length, (row) => timesMs[row] === null, { values });
}

function dictionaryColumn(texts: readonly (string | null)[], places: ArrayLike<number>): arrow.Column<unknown> {
  const whole = texts.join("");
  const values = toBytes(whole);
  const offsets = new Int32Array(texts.length + 1);
  texts.forEach((text, at) => {
    offsets[at + 1] = offsets[at] +
      (values.length === whole.length ? text?.length ?? 0 : Buffer.byteLength(text ?? ""));
  });
  const type = arrow.dictionary(arrow.utf8(), arrow.int32());
  const column = columnOf(type, places.length, (row) => texts[places[row]] === null, {
    values: new Int32Array(places),
  });
  // Its own setter would decode every text.
  Object.assign(column.data[0], {
    dictionary: columnOf(type.dictionary, texts.length, () => false, { values, offsets }),
  });
  return column;
}
