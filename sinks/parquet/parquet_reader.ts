import * as arrow from "@uwdata/flechette";
import { ParquetFile } from "parquet-wasm/node";
import type { Row } from "../../process/api/columns.ts";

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
