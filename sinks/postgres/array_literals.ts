/** Postgres's text form of an array, written straight from vectors. A statement takes one for each column. */
import type { Column } from "../../process/api/columns.ts";
import { ByteList } from "../../process/columns/byte_list.ts";
import { DictionaryVector, valueOf, type Vector } from "../../process/columns/vector.ts";
import { formatTime } from "../../support/time.ts";

const QUOTE = 0x22;
const COMMA = 0x2c;

/** Makes one array of the values of several vectors. */
export function arrayLiteralOf({ type }: Column, vectors: readonly Vector[]): string {
  const out = new ByteList();
  // Neighbours often have the same value, such as a window's start, and then its text is copied.
  const last = { value: undefined as unknown, from: 0, to: 0 };
  for (const vector of vectors) {
    const coded = vector instanceof DictionaryVector ? vector : undefined;
    for (let row = 0; row < vector.length; row++) {
      out.writeByte(COMMA);
      const start = coded ? coded.dictionary.starts[coded.codes[row]] : -1;
      if (start >= 0) {
        out.writeByte(QUOTE);
        out.writeRange(coded!.dictionary.text, start, coded!.dictionary.ends[coded!.codes[row]]);
        out.writeByte(QUOTE);
        continue;
      }
      const value = valueOf(vector.fieldAt(row));
      if (value === last.value) out.writeRange(out, last.from, last.to);
      else {
        last.value = value;
        last.from = out.lengthBytes;
        out.writeText(elementOf(type === "timestamp" && typeof value === "number" ? formatTime(value) : value));
        last.to = out.lengthBytes;
      }
    }
  }
  return `{${out.textIn(1, out.lengthBytes)}}`;
}

function elementOf(value: unknown): string {
  if (value === null) return "NULL";
  return typeof value === "number" || typeof value === "boolean"
    ? String(value)
    : `"${String(value).replace(/["\\]/g, "\\$&")}"`;
}
