/** Postgres's text form of an array, written straight from vectors. A statement takes one for each column. */
import type { Column } from "../../process/api/columns.ts";
import { DictionaryVector, valueOf, type Vector } from "../../process/columns/vector.ts";
import { ByteList } from "../../support/byte_list.ts";
import { writeQuotedTime } from "../../support/time_bytes.ts";

const QUOTE = 0x22;
const COMMA = 0x2c;

/** Makes one array of the values of several vectors. */
export function arrayLiteralOf({ type }: Column, vectors: readonly Vector[]): string {
  const out = new ByteList();
  for (const vector of vectors) {
    const coded = vector instanceof DictionaryVector ? vector : undefined;
    for (let row = 0; row < vector.length; row++) {
      out.writeByte(COMMA);
      if (coded?.writeIfPlain(out, row, QUOTE)) continue;
      const value = valueOf(vector.fieldAt(row));
      if (typeof value === "number") type === "timestamp" ? writeQuotedTime(out, value) : out.writeNumber(value);
      else if (value === null) out.writeText("NULL");
      else if (!out.writeIfPlain(String(value), QUOTE)) out.writeText(`"${String(value).replace(/["\\]/g, "\\$&")}"`);
    }
  }
  return `{${out.textIn(1, out.lengthBytes)}}`;
}
