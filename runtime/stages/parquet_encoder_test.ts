import assert from "node:assert/strict";
import { test } from "node:test";
import { ValueVector } from "../../process/columns/vector.ts";
import { fileColumnFor } from "../../process/formats/file_columns.ts";
import { toText } from "../../support/text.ts";
import { ParquetEncoder } from "./parquet_encoder.ts";

function someColumns() {
  const column = fileColumnFor({ name: "page", type: "text", isNullable: true });
  column.add(new ValueVector(["/", null]), Int32Array.of(0, 1));
  return [column];
}

test("after the encoder's thread has failed, the next file gets a new one", async () => {
  const { Worker } = globalThis;
  using encoder = new ParquetEncoder();
  globalThis.Worker = class {
    constructor() {
      globalThis.Worker = Worker;
    }
    postMessage() {
      queueMicrotask(() => this.onerror(new ErrorEvent("error", { message: "on purpose" })));
    }
    terminate() {}
  };
  await assert.rejects(encoder.encode(someColumns()), /Cannot encode Parquet: on purpose/);
  assert.equal(toText((await encoder.encode(someColumns())).subarray(0, 4)), "PAR1");
});
