import assert from "node:assert/strict";
import { test } from "node:test";
import { testDriver } from "tidemark/testing";
import funnel from "./pipeline.ts";

const page = (userId, path, day = "01") => ({
  type: "page",
  userId,
  properties: { path },
  timestamp: `2026-01-${day}T09:00:00Z`,
});
const track = (userId, event) => ({ type: "track", userId, event, timestamp: "2026-01-01T09:05:00Z" });

test("today has its rows at once, and a user who comes late changes yesterday's", async () => {
  const driver = await testDriver(funnel);
  const pagesOf = () =>
    driver.table("top_pages").map((row) => `${row.rank}. ${row.properties_path} ${row.views}`).sort();
  const usersOf = () => driver.table("daily_users").map(({ users, returning }) => [users, returning]);
  await driver.push("events", [
    { batch: [page("ann", "/"), page("ann", "/docs"), page("ann", "/pricing"), track("ann", "Signed Up")] },
    { batch: [page("bob", "/")] },
  ]);
  assert.deepEqual(usersOf(), [[2, 1]]);
  assert.deepEqual(pagesOf(), ["1. / 2", "2. /docs 1", "3. /pricing 1"]);

  await driver.push("events", [page("bob", "/", "02")]);
  await driver.push("events", [{ batch: [page("cy", "/blog"), track("cy", "Order Completed")] }]);
  assert.deepEqual(usersOf(), [[3, 2], [1, 0]]);
  assert.deepEqual(pagesOf(), ["1. / 1", "1. / 2", "2. /blog 1", "3. /docs 1"]);
  assert.deepEqual(driver.table("funnel").map(({ visited, signed_up, paid }) => [visited, signed_up, paid]), [
    [3, 1, 1],
    [1, 0, 0],
  ]);
});
