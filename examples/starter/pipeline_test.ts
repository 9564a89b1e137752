import assert from "node:assert/strict";
import { test } from "node:test";
import { testDriver } from "tidemark/testing";
import growth from "./pipeline.ts";

test("signups are counted by plan, through a crash, and late ones too", async () => {
  const driver = await testDriver(growth);
  await driver.push("signups", [
    { plan: "team", seats: 5, at: "2026-01-01T09:00:10Z" },
    { plan: "test", at: "2026-01-01T09:00:20Z" },
  ]);
  driver.crash();
  await driver.restart();
  await driver.advance("15m");
  await driver.push("signups", [{ plan: "team", seats: 2, at: "2026-01-01T09:00:30Z" }]);

  assert.deepEqual(driver.table("signups_by_plan"), [{
    window_start: "2026-01-01T09:00:00.000Z",
    window_end: "2026-01-01T09:01:00.000Z",
    plan: "team",
    signups: 2,
    seats: 7,
    is_closed: true,
  }]);
});
