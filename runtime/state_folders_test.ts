import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { stateFoldersIn } from "./state_folders.ts";

test("a task whose data folder cannot be made spills to the temporary folder, and leaves nothing there", () => {
  const dir = Deno.makeTempDirSync({ prefix: "tidemark-test-" });
  writeFileSync(join(dir, "a file"), "");
  const folder = stateFoldersIn(join(dir, "a file", "data"))({ topic: "t", partition: 0 });
  assert.deepEqual(folder.list(), []);
  const name = `${crypto.randomUUID()}.run`;
  const file = folder.create(name);
  file.append(Uint8Array.of(1, 2, 3));
  assert.deepEqual([...file.read(1, 5)], [2, 3]);
  assert(!readdirSync(folder.path).includes(name));
  file.close();
  Deno.removeSync(dir, { recursive: true });
});
