import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { addDecimals, fromUnits, roundDecimal, unitsOf } from "./decimal.ts";

const RUNS = { seed: 1, numRuns: 5000 };
const units = (limit) => fc.bigInt(-limit, limit);

test("a sum is what whole numbers give, however long it grows", () => {
  fc.assert(
    fc.property(fc.array(units(10n ** 15n - 1n), { size: "medium" }), fc.nat(8), (amounts, scale) => {
      const sum = amounts.reduce((sum, amount) => addDecimals(sum, fromUnits(amount, scale), scale), 0);
      assert.equal(unitsOf(JSON.parse(JSON.stringify(sum)), scale), amounts.reduce((a, b) => a + b, 0n));
    }),
    RUNS,
  );
});

test("rounding takes the float error out of a margin times a quantity", () => {
  fc.assert(
    fc.property(units(10n ** 10n), units(10n ** 10n), units(10_000n), (price, cost, quantity) => {
      const profit = (fromUnits(price, 4) - fromUnits(cost, 4)) * Number(quantity);
      assert.equal(roundDecimal(profit, 4), fromUnits((price - cost) * quantity, 4));
    }),
    RUNS,
  );
});

test("a half rounds away from zero, and too many digits are refused", () => {
  const rounded = [1.005, -1.005, 1.0049, -0.001, 1e13, NaN, Infinity].map((value) => roundDecimal(value, 2));
  assert.deepEqual(rounded, [1.01, -1.01, 1, 0, undefined, undefined, undefined]);
});
