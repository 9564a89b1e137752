import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { toBytes } from "../../../support/text.ts";
import { last } from "../../aggregates/aggregates.ts";
import { aggregating } from "../../aggregates/reducers.ts";
import { storable } from "../../api/columns.ts";
import { Batch } from "../../columns/batch.ts";
import { Dictionary } from "../../columns/dictionary.ts";
import { DictionaryVector, ValueVector } from "../../columns/vector.ts";
import { keyFieldsOf } from "../../formats/group_key.ts";
import { decodeGroups, groupsOf } from "../../formats/groups.ts";
import { Grouper } from "./grouper.ts";

/** Text that is plain is held as bytes, under a new code each time, as the scanner may do. */
function coded(values) {
  const dictionary = new Dictionary();
  const codeOf = (value) => {
    const from = dictionary.text.lengthBytes;
    const isPlain = typeof value === "string" && dictionary.text.writeIfPlain(value);
    return isPlain ? dictionary.addPlain(from, dictionary.text.lengthBytes) : dictionary.intern(value);
  };
  return new DictionaryVector(Int32Array.from(values, codeOf), dictionary);
}

test("a key's bytes are its JSON, in whichever form its fields come, and they give those fields back", () => {
  const odd = [
    null,
    undefined,
    0,
    -0,
    "0",
    NaN,
    Infinity,
    true,
    "true",
    "",
    "\0",
    "\ufffd",
    "\ud800",
    "null",
    '\\",]',
    "é",
  ];
  const value = fc.oneof(fc.constantFrom(...odd), fc.string({ maxLength: 2 }), fc.nat(30), fc.double());
  const keyLists = fc.nat(3).chain((length) =>
    fc.array(fc.array(value, { minLength: length, maxLength: length }), { minLength: 1, size: "large" })
  );
  fc.assert(fc.property(keyLists, (keys) => {
    const columns = keys[0].map((_, index) => ({ name: `field${index}` }));
    const grouper = Grouper.for(columns);
    const [numbers, byCodes] = [(values) => new ValueVector(values), coded].map((vectorOf) => {
      const vectors = columns.map(({ name }, index) => [name, vectorOf(keys.map((key) => key[index]))]);
      return grouper.numbersOf(Batch.ofVectors(new Map(vectors), new Float64Array(keys.length)));
    });
    const expected = keys.map((key) => JSON.stringify(key.map(storable)));
    assert.deepEqual(byCodes, numbers);
    assert.deepEqual(Array.from(numbers, (number) => grouper.keys.textOf(number)), expected);
    assert.equal(grouper.keys.size, new Set(expected).size);
    const fields = keyFieldsOf(grouper.keys, numbers, columns);
    assert.deepEqual(
      keys.map((_, row) => fields.map((field) => field.fieldAt(row))),
      expected.map((json) => JSON.parse(json)),
    );
  }));
});

const reducer = aggregating({ text: last("text") }, [{ name: "text", type: "text" }]);

function blocksOf(plain) {
  const groups = groupsOf(
    plain.map(([key, text]) => ({ startMs: 0, endMs: 0, key, state: { text: [0, text] } })),
    reducer,
  );
  return groups.toBlocks("slices", groups.all()).map((block) => ({
    block,
    groups: decodeGroups(block, reducer).groups,
  }));
}

test("blocks have each group once, and only a group that is too large by itself makes one too large", () => {
  const texts = Array.from({ length: 20_000 }, (_, at) => "x".repeat(at === 9000 ? 900_000 : at > 19_900 ? 30_000 : 1));
  const blocks = blocksOf(texts.map((text, index) => [[`key ${index}`], text]));
  const textsIn = ({ groups }) => Array.from(groups.all(), (group) => groups.accumulators.stateAt(group).text[1]);
  assert.deepEqual(blocks.flatMap(textsIn), texts);
  assert.deepEqual(blocks.filter(({ block }) => block.sizeBytes > 530_000).map(({ groups }) => groups.length), [1]);
  assert(blocks.length < 20, `${blocks.length} blocks`);
});

test("a long text that many keys share makes their blocks smaller, as each row will have it whole", () => {
  const blocks = blocksOf(Array.from({ length: 1000 }, (_, index) => [["x".repeat(100_000), index], ""]));
  assert(blocks.every(({ groups }) => groups.length <= 20));
  assert.equal(blocks.reduce((sum, { groups }) => sum + groups.length, 0), 1000);
  assert.deepEqual(blocks[0].groups.keys.usedBytes.subarray(0, 3), toBytes('["x'));
});
