import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { parseTimeMs } from "./time.ts";

const NOON = Date.UTC(2024, 1, 29, 12);

test("ISO 8601 is read in its usual spellings, and with no zone is UTC", () => {
  const cases = {
    "2024-02-29T12:00:00Z": NOON,
    "2024-02-29T12:00:00": NOON,
    "2024-02-29 12:00": NOON,
    " 2024-02-29t12:00:00z ": NOON,
    "2024-02-29 12:00:00 UTC": NOON,
    "2024-02-29T15:30:00+03:30": NOON,
    "2024-02-29T07:00:00-0500": NOON,
    "2024-02-29 13:00:00+01": NOON,
    "20240229T120000Z": NOON,
    "2024-02-29T12:00:00,5": NOON + 500,
    "2024-02-29T12:00:00.999999999Z": NOON + 999,
    "2024": Date.UTC(2024, 0),
    "2024-02": Date.UTC(2024, 1),
    "2024-02-29": Date.UTC(2024, 1, 29),
    "2024-02-28T24:00:00Z": Date.UTC(2024, 1, 29),
    "2016-12-31T23:59:60Z": Date.UTC(2016, 11, 31, 23, 59, 59),
    "0001-01-01T00:00:00Z": -62_135_596_800_000,
  };
  for (const [text, timeMs] of Object.entries(cases)) assert.equal(parseTimeMs(text), timeMs, text);
});

test("what is not a time is refused", () => {
  const texts = [
    "",
    "now",
    "2023-02-29",
    "2024-13-01T00:00Z",
    "2024-02-29T25:00Z",
    "2024-02-29T12:00+99",
    "03/04/2026",
    "1e9",
  ];
  for (const value of [...texts, "0000-01-01", NaN, Infinity, 1e30, true, null, {}, [NOON]]) {
    assert.equal(parseTimeMs(value), undefined, String(value));
  }
});

test("the unit of an epoch time follows from its size", () => {
  fc.assert(fc.property(fc.integer({ min: 1e11, max: 4e12 }), (timeMs) => {
    const spellings = [timeMs / 1000, timeMs, timeMs * 1000 + 999, timeMs * 1e6, `${timeMs}`, `${timeMs}999999`];
    for (const value of spellings) assert.equal(parseTimeMs(value), timeMs, String(value));
  }));
});

test("any instant in any zone reads as Temporal wrote it", () => {
  const instants = fc.integer({ min: -6e13, max: 2e14 });
  fc.assert(fc.property(instants, fc.constantFrom("UTC", "+05:45", "-11:30"), (timeMs, zone) => {
    const text = Temporal.Instant.fromEpochMilliseconds(timeMs).toString({ timeZone: zone });
    assert.equal(parseTimeMs(text), timeMs);
  }));
});

test("any value gives a time that can be printed, or nothing", () => {
  const nearlyTimes = fc.string({ unit: fc.constantFrom(..."0123456789012-:T.Z+ "), maxLength: 40 });
  const values = fc.oneof(fc.anything(), fc.double(), fc.string({ unit: "binary" }), nearlyTimes);
  fc.assert(
    fc.property(values, (value) => {
      const timeMs = parseTimeMs(value);
      assert(timeMs === undefined || (Number.isInteger(timeMs) && /^\d{4}-/.test(new Date(timeMs).toISOString())));
    }),
    { numRuns: 20_000 },
  );
  assert.equal(parseTimeMs(`2024-02-29T12:00:00.${"1".repeat(1e6)}x`), undefined);
});
