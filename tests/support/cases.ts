import assert from "node:assert/strict";
import { sharedFile } from "./needs.ts";
import { parseLines } from "./sandbox.ts";

export function readCase(path) {
  return parseLines(Deno.readTextFileSync(sharedFile(`cases/${path}.jsonl`)));
}

/** The same rows in any order, in the columns of the right answer. Averages agree to 1e-9, and all else exactly. */
export function assertSameRows(actual, expected) {
  const names = Object.keys(expected[0]);
  const exact = names.filter((name) => !name.startsWith("avg_"));
  const lineOf = (row) => JSON.stringify(exact.map((name) => row[name] ?? null));
  const [ours, theirs] = [actual, expected].map((rows) => rows.toSorted((a, b) => lineOf(a) < lineOf(b) ? -1 : 1));
  assert.deepEqual(ours.map(lineOf), theirs.map(lineOf));
  for (const name of names.filter((name) => !exact.includes(name))) {
    ours.forEach((row, index) => assert(Math.abs(row[name] - theirs[index][name]) < 1e-9, `${name} of ${lineOf(row)}`));
  }
}
