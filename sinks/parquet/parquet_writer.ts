/** Turns Arrow into Parquet. The library's functions consume their arguments, so nothing here is freed. */
import { Buffer } from "node:buffer";
import { Compression, Table, writeParquet, WriterPropertiesBuilder } from "parquet-wasm/node";

const ARROW_SCHEMA_KEY = "ARROW:schema";
/** As long as that, so that nothing in the footer moves. */
const UNREAD_KEY = "unused.arrow";
/** Past its limit a column gives up its dictionary, and the rest of it is then larger and slower to compress. */
const MAX_DICTIONARY_BYTES = 4 * 1024 * 1024;
const ROWS_AT_A_TIME = 8192;

export interface ArrowFile {
  /** The rows, in Arrow's stream format. */
  readonly stream: Uint8Array<ArrayBuffer>;
  /** The columns whose values hardly repeat. */
  readonly plainColumns: readonly string[];
}

export function writeFile({ stream, plainColumns }: ArrowFile): Uint8Array<ArrayBuffer> {
  const common = new WriterPropertiesBuilder()
    .setCompression(Compression.ZSTD)
    .setDictionaryPageSizeLimit(MAX_DICTIONARY_BYTES)
    .setWriteBatchSize(ROWS_AT_A_TIME)
    .setKeyValueMetadata(new Map([["tidemark.format", "1"]]));
  const properties = plainColumns.reduce((builder, name) => builder.setColumnDictionaryEnabled(name, false), common);
  const file = writeParquet(Table.fromIPCStream(stream), properties.build()) as Uint8Array<ArrayBuffer>;
  // The library notes that it was given dictionaries, from which readers built on Arrow would make categories, not text.
  const bytes = Buffer.from(file.buffer, file.byteOffset, file.length);
  bytes.write(UNREAD_KEY, bytes.lastIndexOf(ARROW_SCHEMA_KEY));
  return file;
}
