import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { storable } from "../../api/columns.ts";
import { KeyTable } from "../../state/key_table.ts";
import { PackWriter } from "./pane.ts";

test("keys that are packed, sent and numbered again are the same exactly when their JSON is", () => {
  const odd = [null, undefined, 0, -0, "0", NaN, Infinity, true, "true", "", "\0", "\ufffd", "\ud800", "null"];
  const value = fc.oneof(fc.constantFrom(...odd), fc.string({ maxLength: 2 }), fc.integer({ min: 0, max: 30 }));
  const keyLists = fc.integer({ min: 0, max: 3 })
    .chain((length) =>
      fc.array(fc.array(value, { minLength: length, maxLength: length }), { minLength: 1, size: "large" })
    );
  fc.assert(fc.property(keyLists, (keys) => {
    const [sender, owner] = [new KeyTable(keys[0].length), new KeyTable(keys[0].length)];
    const packed = JSON.stringify(sender.pack(keys.map((key) => sender.numberOf(key))));
    const numbers = owner.numbersOf(JSON.parse(packed), keys.length);
    const expected = keys.map((key) => JSON.stringify(key.map(storable)));
    assert.deepEqual(numbers.map((number) => owner.keyAt(number)), expected.map((json) => JSON.parse(json)));
    assert.equal(owner.size, new Set(expected).size);
  }));
});

test("packs have each key once, and only a key that is too large by itself makes one too large", () => {
  const keys = new KeyTable(1);
  const numbers = Array.from({ length: 20_000 }, (_, index) => keys.numberOf([`key ${index}`]));
  const onTime = numbers.map((number) => "x".repeat(number === 9000 ? 900_000 : number > 19_900 ? 30_000 : 1));
  const packs = [...new PackWriter().write({ startMs: 0, keys, onTime, late: [] }, numbers)];
  assert.deepEqual(packs.flatMap(({ json }) => JSON.parse(json)[2]), onTime);
  assert.deepEqual(packs.filter(({ json }) => json.length > 200_000).map(({ count }) => count), [1]);
  assert(packs.length < 60, `${packs.length} packs`);
});

test("a long text that many keys share makes their packs smaller, as each row will have it whole", () => {
  const keys = new KeyTable(2);
  const numbers = Array.from({ length: 1000 }, (_, index) => keys.numberOf(["x".repeat(100_000), index]));
  const packs = [...new PackWriter().write({ startMs: 0, keys, onTime: numbers.map(() => 1), late: [] }, numbers)];
  assert(packs.every(({ count }) => count <= 20));
  assert.equal(packs.reduce((sum, { count }) => sum + count, 0), 1000);
});
