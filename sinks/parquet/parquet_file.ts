/** The one place that loads the Parquet library. Its functions consume their arguments, so nothing here is freed. */
import { Buffer } from "node:buffer";
import * as arrow from "@uwdata/flechette";
import { Compression, ParquetFile, Table, writeParquet, WriterPropertiesBuilder } from "parquet-wasm/node";
import type { Column, Row, Scalar } from "../../process/declare/columns.ts";
import { type Decimal, unitsOf } from "../../support/decimal.ts";
import { toBytes } from "../../support/text.ts";
import { DECIMAL_PRECISION } from "./delta_schema.ts";

/** A column, and its value in each row. */
export type ColumnValues = readonly [column: Column, values: Scalar[]];

export function encodeParquet(columns: readonly ColumnValues[]): Uint8Array<ArrayBuffer> {
  const table = arrow.tableFromColumns(columns.map(([column, values]) => [column.name, arrowColumn(column, values)]));
  const properties = new WriterPropertiesBuilder()
    .setCompression(Compression.ZSTD)
    .setKeyValueMetadata(new Map([["tidemark.format", "1"]]))
    .build();
  const stream = arrow.tableToIPC(table, { format: "stream" })!;
  return writeParquet(Table.fromIPCStream(stream), properties) as Uint8Array<ArrayBuffer>;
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

function arrowColumn({ type, scale }: Column, values: Scalar[]): arrow.Column<unknown> {
  switch (type) {
    case "text":
    case "json":
      return textColumn(values as (string | null)[]);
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
      return arrow.columnFromArray(
        values.map((timeMs) => timeMs === null ? null : BigInt(Math.floor(timeMs as number)) * 1000n),
        arrow.timestamp(arrow.TimeUnit.MICROSECOND, "UTC"),
      );
  }
}

/** The library's builder encodes each value by itself, which takes five times as long as all the rest. */
function textColumn(texts: readonly (string | null)[]): arrow.Column<unknown> {
  const whole = texts.join("");
  const values = toBytes(whole);
  const offsets = new Int32Array(texts.length + 1);
  const validity = new Uint8Array(8 * Math.ceil(texts.length / 64));
  let nullCount = 0;
  texts.forEach((text, row) => {
    if (text === null) nullCount++;
    else validity[row >> 3] |= 1 << row % 8;
    offsets[row + 1] = offsets[row] +
      (values.length === whole.length ? text?.length ?? 0 : Buffer.byteLength(text ?? ""));
  });
  const type = arrow.utf8();
  const TextBatch = arrow.batchType(type);
  return new arrow.Column([new TextBatch({ type, length: texts.length, nullCount, validity, offsets, values })]);
}
