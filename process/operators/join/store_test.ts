import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { LEFT, RIGHT } from "./shuffler.ts";
import { JoinStore } from "./store.ts";

const FIRST_CLICK = {
  left: { columns: [] },
  right: { columns: [] },
  beforeMs: 600_000,
  afterMs: 0,
  match: "first",
  tieBreak: { name: "id" },
  as: "click",
  keepsUnmatched: true,
};

function open(node = FIRST_CLICK) {
  const given = [];
  const store = new JoinStore(node, { onRow: ({ id, click }) => given.push([id, click?.id ?? null]) });
  const adder = (side) => (id, timeMs, key = "user") => store.accept([[side, key, timeMs, JSON.stringify({ id })]]);
  return { store, given, buy: adder(LEFT), click: adder(RIGHT) };
}

test("a purchase is decided once the watermark has passed it, and not when it has only reached it", () => {
  const { store, given, buy, click } = open();
  buy("a", 600_000);
  click("too early", -1);
  click("too late", 600_001);
  store.advance(600_000);
  assert.deepEqual(given, []);
  click("same instant", 600_000);
  store.advance(600_001);
  assert.deepEqual(given, [["a", "same instant"]]);
});

test("a late purchase gets the best click still held, and a late click serves only the undecided", () => {
  const { store, given, buy, click } = open();
  click("gone", 0);
  click("held", 200_000);
  buy("waiting", 700_000);
  store.advance(700_000);
  buy("late", 500_000);
  click("late click", 100_000);
  store.advance(800_000);
  assert.deepEqual(given, [["late", "held"], ["waiting", "late click"]]);
});

test("of clicks at one time the lowest id wins, and digits go by their value", () => {
  for (const ids of [["9", "10", "c1"], ["c10", "c9", null], [-2, 1]]) {
    for (const order of [ids, ids.toReversed()]) {
      const { store, given, buy, click } = open();
      for (const id of order) click(id, 5);
      buy("a", 5);
      store.advance(6);
      assert.deepEqual(given, [["a", ids[0]]]);
    }
  }
});

test("a bot's 100,000 clicks, in any order, leave with their interval", () => {
  const { store, given, buy, click } = open();
  for (let index = 0; index < 100_000; index++) {
    click(index, index * 7919 % 100_000 * 6);
    buy(index, 600_000 + index % 7);
  }
  while (store.advance(600_007) === "unfinished");
  assert.deepEqual([given.length, new Set(given.map(([, click]) => click)).size], [100_000, 2]);
  store.advance(1_200_000);
  assert.deepEqual([store.size, store.sizeBytes], [1, 0]);
});

test("restored from its changes or from a snapshot, it goes on as it would have", () => {
  const time = fc.integer({ min: 0, max: 30 });
  const entry = fc.tuple(
    fc.constantFrom(LEFT, RIGHT),
    fc.constantFrom("a", "b"),
    time,
    fc.record({ id: fc.nat(9) }).map((row) => JSON.stringify(row)),
  );
  const commits = fc.array(fc.array(fc.oneof(entry, entry, time)));
  fc.assert(
    fc.property(commits, fc.constantFrom("first", "last"), (commits, match) => {
      const node = { ...FIRST_CLICK, beforeMs: 5, afterMs: 2, match };
      const [original, fromChanges, fromSnapshot] = [open(node), open(node), open(node)];
      for (const inputs of commits) {
        for (const input of inputs) {
          typeof input === "number" ? original.store.advance(input) : original.store.accept([input]);
        }
        for (const change of original.store.takeChanges()) fromChanges.store.restore(change);
      }
      for (const stored of original.store.snapshot()) fromSnapshot.store.restore(stored);
      const [expected, ...restored] = [original, fromChanges, fromSnapshot].map(({ store, given, buy }) => {
        const size = [store.size, store.sizeBytes];
        given.length = 0;
        for (let timeMs = 0; timeMs <= 30; timeMs++) buy(`probe ${timeMs}`, timeMs, "a");
        store.advance(99);
        return [size, given.map(String).sort()];
      });
      assert.deepEqual(restored, [expected, expected]);
    }),
    { seed: 1, numRuns: 500 },
  );
});
