import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { DiskState } from "./disk_state.ts";
import { DamagedFileError } from "./folder.ts";
import { BY_KEY, BY_KEY_THEN_LATEST, BY_KEY_THEN_TIME, hashedKey, timeIn, timeText } from "./key_text.ts";
import { MemoryFolder } from "./memory_folder.ts";
import { newDirectoryCache, RunFiles } from "./run_files.ts";

function open(layout, pieceBytes, folder = new MemoryFolder()) {
  const files = new RunFiles(folder, newDirectoryCache(10_000));
  const disk = new DiskState(files, pieceBytes);
  return { folder, files, disk, map: disk.map("map", layout) };
}

function entriesOf(cursor) {
  const entries = [];
  for (; cursor.key !== undefined; cursor.next()) entries.push([cursor.key, cursor.value]);
  return entries;
}

const sortedEntries = (model) => [...model].sort(([a], [b]) => a < b ? -1 : 1);

test("a time's text sorts as the time does, and gives it back", () => {
  const time = fc.oneof(fc.double({ noNaN: true }), fc.maxSafeInteger());
  fc.assert(fc.property(time, time, (a, b) => {
    assert.equal(timeIn(timeText(a)), a + 0);
    assert.equal(timeText(a) < timeText(b), a < b);
  }));
});

test("a map on disk behaves as a sorted map in memory, through merges and snapshots", () => {
  const key = fc.nat(40).map((number) => `é${number}`);
  // Long values fill pages and sections.
  const value = fc.tuple(fc.nat(9), fc.constantFrom(1, 1, 1500, 100_000)).map(([digit, count]) =>
    `${digit}`.repeat(count)
  );
  const step = fc.oneof(
    { weight: 8, arbitrary: fc.tuple(fc.constant("put"), key, value) },
    { weight: 4, arbitrary: fc.tuple(fc.constant("take"), key) },
    {
      weight: 4,
      arbitrary: fc.tuple(fc.constantFrom("shift", "compact", "between", "dropBefore", "restore"), key, key),
    },
  );
  const steps = fc.array(step, { maxLength: 150, size: "max" });
  fc.assert(
    fc.property(steps, fc.constantFrom(1, 1000, 1e7), (steps, pieceBytes) => {
      let { disk, map, folder } = open(BY_KEY, pieceBytes);
      const model = new Map();
      const actions = {
        put: (key, value) => (map.put(key, value), model.set(key, value)),
        take: (key) => (assert.equal(map.take(key), model.get(key)), model.delete(key)),
        shift() {
          const [first] = sortedEntries(model);
          assert.equal(map.first().key, first?.[0]);
          if (first) map.shift(), model.delete(first[0]);
        },
        compact: () => [...map.compact()],
        between: (from, to) =>
          assert.deepEqual(
            entriesOf(map.cursor(from, to)),
            sortedEntries(model).filter(([key]) => key >= from && key <= to),
          ),
        dropBefore: (floor) => (map.dropBefore(floor), model.forEach((_, key) => key < floor && model.delete(key))),
        restore() {
          const blocks = [...disk.snapshot()];
          disk[Symbol.dispose]();
          assert.deepEqual(folder.list(), []);
          ({ disk, map, folder } = open(BY_KEY, pieceBytes));
          for (const block of blocks) disk.restore(block);
        },
      };
      for (const [name, ...args] of steps) actions[name](...args);
      assert.deepEqual(entriesOf(map.cursor()), sortedEntries(model));
    }),
    { seed: 1, numRuns: 150 },
  );
});

test("entries expire by the time at the end of their keys, and one that is put later stays", () => {
  for (const layout of [BY_KEY_THEN_TIME, BY_KEY_THEN_LATEST]) {
    const { map, folder } = open(layout, 300);
    const keyOf = (name, timeMs) => hashedKey(`"${name}"`) + timeText(layout.timeSign * timeMs);
    const timesOf = (name) =>
      entriesOf(map.timesBetween(...[keyOf(name, -99), keyOf(name, 99)].sort())).map(([, value]) => Number(value));
    for (const timeMs of [5, -3, 9, 1]) for (const name of "abc") map.put(keyOf(name, timeMs), String(timeMs));
    map.expireBefore(5);
    map.put(keyOf("b", 2), "2");
    const expected = [[5, 9], [2, 5, 9], []].map((times) => layout.timeSign > 0 ? times : times.toReversed());
    assert.deepEqual([..."abd"].map(timesOf), expected);
    assert.equal(map.take(keyOf("a", 1)), undefined);
    map.expireBefore(10);
    assert.deepEqual([map.isEmpty, folder.list()], [true, []]);
  }
});

test("rewriting the same keys again and again leaves few runs, and little more than one copy", () => {
  const { map } = open(BY_KEY, 1e6);
  for (let round = 0; round < 60; round++) {
    for (let key = 0; key < 300; key++) {
      map.take(hashedKey(`${key}`));
      map.put(hashedKey(`${key}`), "x".repeat(100));
    }
    assert(map.runCount <= 8, "keys that come in no order do not each get a run");
    for (const _ of map.compact());
    assert(map.runCount <= 6 && map.sizeBytes < 3 * 300 * 115, `${map.runCount} runs of ${map.sizeBytes} bytes`);
  }
});

test("a flipped bit anywhere in a run is noticed, and is never taken for a missing key", () => {
  const written = open(BY_KEY, 1e6);
  const keys = Array.from({ length: 150 }, (_, key) => hashedKey(`${key}`)).sort();
  for (const key of keys) written.map.put(key, "x".repeat(30));
  const description = written.disk.describe();
  const [[name, content]] = written.folder.files;
  for (let at = 0; at < content.lengthBytes; at += 7) {
    content.bytes[at] ^= 4;
    const { disk, map, files } = open(BY_KEY, 1e6, written.folder);
    files.keptNames = new Set([name]);
    disk.open(structuredClone(description));
    assert.throws(() => keys.forEach((key) => assert.equal(map.take(key), "x".repeat(30))), DamagedFileError);
    content.bytes[at] ^= 4;
  }
});
