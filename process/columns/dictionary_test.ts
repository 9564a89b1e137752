import assert from "node:assert/strict";
import { test } from "node:test";
import { Dictionary } from "./dictionary.ts";

const TEXTS = Array.from({ length: 20_000 }, (_, index) => `text number ${index}`.padEnd(36, "."));

/** Returns the sizes of the pieces that were decoded. The strings keep those alive. */
function read(codes) {
  const dictionary = new Dictionary();
  for (const text of TEXTS) dictionary.addText(text);
  const sizes = [];
  const textIn = dictionary.text.textIn.bind(dictionary.text);
  dictionary.text.textIn = (from, to) => {
    sizes.push(to - from);
    return textIn(from, to);
  };
  assert.deepEqual(codes.map((code) => dictionary.valueOf(code)), codes.map((code) => TEXTS[code]));
  return sizes;
}

test("texts that are read in order are decoded many at a time, wherever the reading starts", () => {
  const codes = [...TEXTS.keys()];
  assert(read([...codes.slice(10_000), ...codes.slice(0, 10_000)]).length < 100);
});

test("texts that are read out of order keep little more than themselves in memory", () => {
  const sizes = read(TEXTS.map((_, index) => index * 7919 % TEXTS.length));
  assert(sizes.reduce((sum, size) => sum + size) < 2 * 36 * TEXTS.length);
});
