import assert from "node:assert/strict";
import { test } from "node:test";
import { testDriver } from "tidemark/testing";
import audience from "./pipeline.ts";

test("a visitor who comes back counts once, and the row shows while its window is open", async () => {
  const driver = await testDriver(audience);
  await driver.push("views", [
    { page: "/", visitor: "a", at: "2026-01-01T09:00:10Z" },
    { page: "/", visitor: "b", at: "2026-01-01T09:01:00Z" },
    { page: "/", visitor: "a", at: "2026-01-01T09:04:59Z" },
  ]);

  assert.deepEqual(driver.table("views_by_page"), [{
    window_start: "2026-01-01T09:00:00.000Z",
    window_end: "2026-01-01T09:05:00.000Z",
    page: "/",
    views: 3,
    visitors: 2,
    is_closed: false,
  }]);
});
