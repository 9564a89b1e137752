import assert from "node:assert/strict";
import { test } from "node:test";
import { lookupTable, z } from "../../mod.ts";
import { lookupFileOf } from "./lookup_files.ts";

test("a lookup table whose file is not a file's URL is refused by name", () => {
  for (const file of ["plans.csv", "/data/plans.csv", new URL("https://localhost/plans.csv")]) {
    const table = lookupTable("plans", { schema: z.object({ user: z.string() }), key: "user", file });
    assert.throws(() => lookupFileOf(table), /lookup table plans: "file" must be the URL of a file/);
  }
});
