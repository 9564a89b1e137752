import assert from "node:assert/strict";
import { toBytes, toText } from "../../support/text.ts";

/** JSON stands in for Parquet, which is slow and has tests of its own. */
export function encodeAsJson(columns) {
  const rows = Array.from(
    { length: columns[0].length },
    (_, row) => Object.fromEntries(columns.map((column) => [column.column.name, column.valueAt(row)])),
  );
  return Promise.resolve(toBytes(JSON.stringify(rows)));
}

export class MemoryBucket {
  files = new Map();

  /** An `ObjectStore` that is reached through `call`. */
  store(call) {
    const { files } = this;
    return {
      location: "the simulated bucket",
      putIfAbsent: (key, bytes) =>
        call(
          key.endsWith(".json") ? "delta commit" : "upload",
          () => !files.has(key) && Boolean(files.set(key, bytes)),
        ),
      get: (key) => call("download", () => files.get(key)),
      sizeOf: (key) => call("download", () => files.get(key)?.length),
      async *list(folder) {
        const keys = await call("list", () => [...files.keys()].filter((key) => key.startsWith(`${folder}/`)));
        yield* keys.map((key) => key.slice(folder.length + 1));
      },
    };
  }

  /** Returns a way back to what it holds now. */
  backUp() {
    const saved = new Map(this.files);
    return () => {
      this.files.clear();
      for (const [key, bytes] of saved) this.files.set(key, bytes);
    };
  }

  /** What a reader of the Delta table sees. */
  committedRowsOf(prefix) {
    return this.#committedKeys(prefix).flatMap((key) => JSON.parse(toText(this.files.get(key))));
  }

  #committedKeys(prefix) {
    return [...this.files].filter(([key]) => key.startsWith(`${prefix}/`) && key.endsWith(".json"))
      .flatMap(([, commit]) => toText(commit).trim().split("\n").flatMap((line) => JSON.parse(line).add ?? []))
      .map(({ path }) => `${prefix}/${path}`);
  }

  /** What a reader that globs sees, having checked that the Delta log lists each of those files once. */
  rowsOf(prefix) {
    const read = (key) => toText(this.files.get(key));
    const dataKeys = [...this.files.keys()].filter((key) => key.startsWith(`${prefix}/`) && key.endsWith(".parquet"));
    assert.deepEqual(this.#committedKeys(prefix).sort(), dataKeys.sort());
    return dataKeys.flatMap((key) =>
      JSON.parse(read(key)).map((row) => ({ ...row, folder: key.split("/").slice(1, 3).join("/") }))
    );
  }
}
