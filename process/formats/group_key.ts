/**
 * A group's key is the UTF-8 of a JSON list of its fields. Its hash picks the task that owns the group, so stored state
 * depends on every byte of it.
 */
import { gather, range } from "../../support/arrays.ts";
import type { ByteList } from "../../support/byte_list.ts";
import { toExactJson } from "../../support/exact_json.ts";
import { type Column, integerOf, storable } from "../api/columns.ts";
import { Dictionary } from "../columns/dictionary.ts";
import { DictionaryVector, valueOf, type Vector } from "../columns/vector.ts";

const QUOTE = 0x22;
const COMMA = 0x2c;
const OPEN = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE = 0x5d;

/** Writes the key of one row. */
export function writeKey(to: ByteList, fields: readonly Vector[], row: number): void {
  to.writeByte(OPEN);
  for (let index = 0; index < fields.length; index++) {
    if (index > 0) to.writeByte(COMMA);
    const field = fields[index];
    if (!(field instanceof DictionaryVector && field.writeIfPlain(to, row, QUOTE))) writeValue(to, field.fieldAt(row));
  }
  to.writeByte(CLOSE);
}

function writeValue(to: ByteList, field: unknown): void {
  if (typeof field === "string" && to.writeIfPlain(field, QUOTE)) return;
  if (Number.isFinite(field)) to.writeNumber(field as number);
  else to.writeText(toExactJson(storable(valueOf(field))));
}

/** Splits some keys into a vector for each of their fields. */
export function keyFieldsOf(keys: ByteList, numbers: Int32Array, columns: readonly Column[]): Vector[] {
  const { bytes, offsets } = keys;
  /** For each key, the bracket or comma in front of its next field. */
  const starts = gather(offsets, numbers);
  return columns.map((column) => {
    const dictionary = new Dictionary();
    for (let row = 0; row < starts.length; row++) {
      const from = starts[row] + 1;
      const isText = bytes[from] === QUOTE;
      let isPlain = isText;
      let at = from + 1;
      if (isText) {
        for (; bytes[at] !== QUOTE; at++) {
          if (bytes[at] > 0x7f || bytes[at] === BACKSLASH) isPlain = false;
          if (bytes[at] === BACKSLASH) at++;
        }
        at++;
      } else while (bytes[at] !== COMMA && bytes[at] !== CLOSE) at++;
      if (isPlain) {
        const textFrom = dictionary.text.lengthBytes;
        dictionary.text.writeRange(keys, from + 1, at - 1);
        dictionary.addPlain(textFrom, dictionary.text.lengthBytes);
      } else if (column.bigints && /^-?\d+$/.test(keys.textIn(from, at))) {
        dictionary.add(integerOf(column, keys.textIn(from, at)));
      } else dictionary.add(smallNumberIn(bytes, from, at) ?? JSON.parse(keys.textIn(from, at)));
      starts[row] = at;
    }
    return new DictionaryVector(range(0, starts.length), dictionary, false);
  });
}

/** Reads up to 15 digits with no string made. */
function smallNumberIn(bytes: Uint8Array, from: number, to: number): number | undefined {
  if (to - from > 15) return undefined;
  let number = 0;
  for (let at = from; at < to; at++) {
    const digit = bytes[at] - 0x30;
    if (digit < 0 || digit > 9) return undefined;
    number = 10 * number + digit;
  }
  return number;
}
