import assert from "node:assert/strict";
import { test } from "node:test";
import { testDriver } from "tidemark/testing";
import billing from "./pipeline.ts";

test("an old file that is sent twice is billed once, in the month of Paris, and the total follows", async () => {
  const driver = await testDriver(billing);
  const january = [
    { id: "1", customer: "acme", project: "web", units: 4000, at: "2026-01-05T09:00:00Z" },
    { id: "2", customer: "acme", project: "api", units: 2000, at: "2026-01-31T22:59:59Z" },
  ];
  await driver.push("usage", [{ id: "3", customer: "acme", project: "web", units: 1500, at: "2026-01-31T23:00:00Z" }]);
  assert.deepEqual(driver.table("billed_so_far"), [{ customer: "acme", billed: 1 }]);

  await driver.advance("1d");
  await driver.push("usage", january);
  await driver.restart();
  await driver.advance("30d");
  await driver.push("usage", january);

  assert.deepEqual(
    driver.table("invoices").map(({ window_start, projects, amount }) => [window_start, projects, amount]),
    [
      ["2025-12-31T23:00:00.000Z", 2, 10],
      ["2026-01-31T23:00:00.000Z", 1, 1],
    ],
  );
  assert.deepEqual(driver.table("billed_so_far"), [{ customer: "acme", billed: 11 }]);
});
