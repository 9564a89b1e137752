import assert from "node:assert/strict";
import { test } from "node:test";
import { testDriver } from "tidemark/testing";
import orders from "./pipeline.ts";

const at = (minute) => `2026-01-01T09:${minute}:00Z`;

test("an order has the price of its time and all payments until it is due", async () => {
  const driver = await testDriver(orders, { now: at(20) });
  await driver.push("payments", [
    { shop: "a", order_id: 1, amount: 4.1, at: at(11) },
    { shop: "a", order_id: 1, amount: 5.2, at: at(15) },
    { shop: "b", order_id: 1, amount: 7, at: at(15) },
    { shop: "a", order_id: 1, amount: 1, at: at(16) },
  ]);
  await driver.push("prices", [{ sku: "mug", price: 9.3, at: at("00") }, { sku: "mug", price: 12, at: at(12) }]);
  await driver.pushTombstone("prices", "mug");
  await driver.push("orders", [
    { shop: "a", id: 1, sku: "mug", at: at(10), pay_by: at(15) },
    { shop: "a", id: 2, sku: "mug", at: at(12), pay_by: at(17) },
    { shop: "a", id: 3, sku: "mug", at: at(21), pay_by: at(26) },
  ]);
  await driver.advance("1h");

  assert.deepEqual(driver.table("settled_orders").map(({ id, price, paid }) => [id, price, paid]), [
    [1, 9.3, 9.3],
    [2, 12, 0],
    [3, null, 0],
  ]);
  assert.deepEqual(driver.table("stray_payments").map(({ shop, amount }) => [shop, amount]), [["a", 1], ["b", 7]]);
});
