import assert from "node:assert/strict";
import { test } from "node:test";
import { testDriver } from "tidemark/testing";
import q12 from "./q12.ts";
import q19 from "./q19.ts";

const bid = (bidder, price, second) => (
  { auction: 1, bidder, price, channel: "", url: "", date_time: `2020-01-01T00:00:${second}Z`, extra: "" }
);

test("q12 counts by the time of receipt, whatever time a bid has", async () => {
  const driver = await testDriver(q12, { now: "2026-01-01T09:00:08Z" });
  await driver.push("bids", [bid(1, 5, 10), bid(1, 5, 50)]);
  await driver.advance("2s");
  await driver.push("bids", [bid(1, 5, 10)]);
  assert.deepEqual(
    driver.table("q12").map(({ window_start, bid_count, is_closed }) => [window_start, bid_count, is_closed]),
    [
      ["2026-01-01T09:00:00.000Z", 2, true],
      ["2026-01-01T09:00:10.000Z", 1, false],
    ],
  );
});

test("q19 ranks the earlier of two equal bids higher, and drops the eleventh", async () => {
  const driver = await testDriver(q19);
  await driver.push("bids", Array.from({ length: 10 }, (_, index) => bid(index, 100 - index, 30)));
  await driver.push("bids", [bid(77, 99, 20)]);
  const ranked = driver.table("q19").sort((a, b) => a.rank - b.rank);
  assert.deepEqual(ranked.map(({ bidder }) => bidder), [0, 77, 1, 2, 3, 4, 5, 6, 7, 8]);
});
