import type { ByteList } from "../../support/byte_list.ts";
import { toExactJson } from "../../support/exact_json.ts";
import { formatTime } from "../../support/time.ts";
import { writeQuotedTime } from "../../support/time_bytes.ts";
import type { Column } from "../api/columns.ts";
import { carriable } from "../api/value_checks.ts";
import { DictionaryVector, valueOf, type Vector } from "../columns/vector.ts";

const QUOTE = 0x22;

/** Writes one field of a batch's rows as `toExactJson` would. A missing value is null, and a time is ISO 8601. */
export class JsonField {
  readonly #coded: DictionaryVector | undefined;
  readonly #isTime: boolean;

  constructor({ type }: Column, private readonly vector: Vector) {
    this.#coded = vector instanceof DictionaryVector ? vector : undefined;
    this.#isTime = type === "timestamp";
  }

  write(out: ByteList, row: number): void {
    if (this.#coded?.writeIfPlain(out, row, QUOTE)) return;
    const value = valueOf(this.vector.fieldAt(row));
    if (typeof value === "string" && out.writeIfPlain(value, QUOTE)) return;
    if (typeof value === "number" && this.#isTime) writeQuotedTime(out, value);
    else if (Number.isFinite(value)) out.writeNumber(value as number);
    else out.writeText(toExactJson(carriable(value)) ?? "null");
  }

  /** Writes it as `String` would. */
  writeAsText(out: ByteList, row: number): void {
    if (this.#coded?.writeIfPlain(out, row)) return;
    const value = valueOf(this.vector.fieldAt(row));
    out.writeText(typeof value === "number" && this.#isTime ? formatTime(value) : String(value));
  }
}
