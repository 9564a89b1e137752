import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { crc32c as plainCrc32c } from "@platformatic/wasm-utils/bundled";
import * as fc from "fast-check";
import { crc32c } from "./crc.ts";

test("folding first gives the library's CRC, at any length and alignment", () => {
  const bytes = randomBytes(100_000);
  const nearAnEdge = fc.tuple(fc.constantFrom(4350, 19_700, 36_100), fc.nat(60)).map(([edge, more]) => edge + more);
  fc.assert(
    fc.property(fc.nat(40), fc.oneof(fc.nat(99_000), nearAnEdge), (from, length) => {
      const part = bytes.subarray(from, from + length);
      assert.equal(crc32c(part), plainCrc32c(part));
    }),
    { numRuns: 2000 },
  );
});
