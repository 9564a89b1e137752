import assert from "node:assert/strict";
import { test } from "node:test";
import { compileWasm } from "./build_wasm.ts";

test("the WebAssembly is built from its source", async () => {
  for (const [path, text] of await compileWasm()) {
    assert(Deno.readTextFileSync(path) === text, `${path} is out of date`);
  }
});
