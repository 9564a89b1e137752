/** Makes of a file's records what the clean file would have had: the schema's names, real numbers, times that can be read. */
import { parseObject, Rejection } from "../../process/decode/event.ts";
import type { InputField } from "../../process/decode/input_fields.ts";
import { integerDigitsOf, parseExactJson, rawJson } from "../../support/exact_json.ts";
import { squashed } from "../../support/json.ts";
import { toBytes, toText, toTextIfUtf8 } from "../../support/text.ts";
import { Ambiguity, type ConventionFlags, Conventions } from "./conventions.ts";
import { utf8OrLegacyText } from "./encoding.ts";
import { asHit, HIT_FIELD_NAMES } from "./hit_fields.ts";
import { withJsonEscapes } from "./log_text.ts";
import { type InputRecord, withoutLineBreaks } from "./record.ts";

/** How far a file is read for a value that settles an ambiguous one. */
const MAX_HELD_BYTES = 64 * 1024 * 1024;
const BYTES_A_RECORD = 200;
const NO_VALUE = /^(|-|null|none|nan|n\/?a|#n\/a)$/i;
const BOOLEANS = new Map([...["true", "yes", "1"], ...["false", "no", "0"]].map((word, index) => [word, index < 3]));

export interface Reshaping extends ConventionFlags {
  /** What the schema reads, as far as that is known. */
  readonly fields: readonly InputField[];
  /** The events' time, where they may lack it. */
  readonly timeField?: string;
  readonly readsAccessLogs?: boolean;
  /** The path to the list in which a JSON record may hold several events. */
  readonly envelope?: readonly string[];
  /** Whether a CSV row that has fewer cells than its header is taken to be cut short. */
  readonly needsWholeRows?: boolean;
  readonly renames?: ReadonlyMap<string, string>;
  /** For fields that an event lacks, after renaming. */
  readonly defaults?: ReadonlyMap<string, string>;
}

/** For one file. Each record that it gives is a JSON object on one line, or has a `problem`. */
export class Conformer {
  /** A CSV file's. */
  delimiter: string | undefined;
  /** How many events had no time. */
  untimedCount = 0;
  readonly #conventions: Conventions;
  readonly #fields: ReadonlyMap<string, InputField>;
  readonly #bySquashedName: ReadonlyMap<string, string>;
  readonly #squashedRenames: ReadonlyMap<string, string>;
  /** Squashed, and so no more of them than there are renames. */
  readonly #renamedNames = new Set<string>();
  /** From an ambiguous record on, so that the order stays. */
  #held: InputRecord[] = [];
  #heldBytes = 0;
  #doubt = "";

  constructor(readonly reshaping: Reshaping) {
    this.#conventions = new Conventions(reshaping);
    this.#fields = new Map(reshaping.fields.map((field) => [field.name, field]));
    this.#bySquashedName = new Map(reshaping.fields.map(({ name }) => [squashed(name), name]));
    this.#squashedRenames = new Map([...reshaping.renames ?? []].map(([from, to]) => [squashed(from), to]));
  }

  /** Whether a column of that name would be used. */
  isKnown = (name: string): boolean => {
    const key = squashed(name);
    return key !== "" && (this.#bySquashedName.has(key) || this.#squashedRenames.has(key) ||
      (this.reshaping.readsAccessLogs === true && HIT_FIELD_NAMES.has(key)));
  };

  /** The old names among `renames` that no record has had so far. */
  get unusedRenames(): string[] {
    return [...this.reshaping.renames?.keys() ?? []].filter((name) => !this.#renamedNames.has(squashed(name)));
  }

  /** The fields that a file with those columns gives. */
  fieldNamesFor(columns: readonly string[]): string[] {
    return [
      ...this.#renamed(Object.fromEntries(columns.map((name) => [name, ""]))).keys(),
      ...this.reshaping.defaults?.keys() ?? [],
    ];
  }

  conform(records: readonly InputRecord[], conformed: InputRecord[] = []): InputRecord[] {
    for (const record of records) {
      const knownBefore = this.#conventions.known;
      const result = this.#conformOne(record);
      if (this.#held.length === 0 && !(result instanceof Ambiguity)) {
        conformed.push(result);
        continue;
      }
      if (this.#held.length === 0) this.#doubt = `line ${record.line}: ${(result as Ambiguity).cause}`;
      this.#held.push(record);
      this.#heldBytes += record.bytes.length + BYTES_A_RECORD;
      if (this.#conventions.known !== knownBefore) {
        this.#heldBytes = 0;
        this.conform(this.#held.splice(0), conformed);
      }
    }
    if (this.#heldBytes > MAX_HELD_BYTES) this.checkSettled();
    return conformed;
  }

  /** Throws if records are still held. */
  checkSettled(): void {
    if (this.#held.length > 0) throw new Error(this.#doubt);
  }

  #conformOne(record: InputRecord): InputRecord | Ambiguity {
    if (record.problem) return record;
    let bytes = toTextIfUtf8(record.bytes) === undefined ? toBytes(utf8OrLegacyText(record.bytes)) : record.bytes;
    let original = parseObject(bytes, rawJson);
    if (original instanceof Rejection && this.reshaping.readsAccessLogs) {
      original = parseObject(bytes = toBytes(withJsonEscapes(toText(bytes))), rawJson);
    }
    if (original instanceof Rejection) return { ...record, problem: original.reason };

    const named = Object.fromEntries(this.#renamed(original));
    const event = this.reshaping.readsAccessLogs ? asHit(named, true) : named;
    if (typeof event === "string") return { ...record, problem: event };
    const fields = new Map(Object.entries(event));
    for (const [name, value] of this.reshaping.defaults ?? []) {
      if ((fields.get(name) ?? "") === "") fields.set(name, value);
    }
    let ambiguity: Ambiguity | undefined;
    for (const [name, given] of fields) {
      const value = this.#typed(this.#fields.get(name), given);
      if (value instanceof Ambiguity) ambiguity ??= new Ambiguity(`${name}: ${value.cause}`);
      fields.set(name, value);
    }
    if (ambiguity) return ambiguity;
    const { timeField } = this.reshaping;
    const isLikelyTaken = this.reshaping.fields.every(({ name, isRequired }) => !isRequired || fields.has(name));
    if (timeField && isLikelyTaken && this.#held.length === 0 && (fields.get(timeField) ?? null) === null) {
      this.untimedCount++;
    }
    const isSame = fields.size === Object.keys(original).length &&
      fields.entries().every(([name, value]) => original[name] === value);
    return {
      ...record,
      bytes: isSame ? withoutLineBreaks(bytes) : toBytes(JSON.stringify(Object.fromEntries(fields))),
    };
  }

  /** `--rename` comes first. A field that is spelled as the schema has it wins over one that only resembles it. */
  #renamed(event: Record<string, unknown>): Map<string, unknown> {
    const [kept, renamed] = [new Map<string, unknown>(), new Map<string, unknown>()];
    for (const [name, value] of Object.entries(event)) {
      if (this.#squashedRenames.size === 0 && this.#fields.has(name)) {
        kept.set(name, value);
        continue;
      }
      const key = squashed(name);
      const newName = this.reshaping.renames?.get(name) ?? this.#squashedRenames.get(key || " ");
      const resembled = this.#fields.has(name) ? undefined : this.#bySquashedName.get(key);
      if (newName === undefined) {
        kept.set(resembled !== undefined && !Object.hasOwn(event, resembled) ? resembled : name, value);
      } else {
        renamed.set(newName, value);
        this.#renamedNames.add(key);
      }
    }
    return renamed.size === 0 ? kept : new Map([...kept, ...renamed]);
  }

  #typed(field: InputField | undefined, value: unknown): unknown {
    if (typeof value !== "string" || !field || field.type === "text") return value;
    if (field.type === "json") return this.delimiter && /^[[{]/.test(value) ? parsedOr(value) : value;
    if (NO_VALUE.test(value.trim())) return undefined;
    if (field.type === "timestamp") return this.#conventions.time(value.trim(), this.delimiter);
    if (field.type === "boolean") return BOOLEANS.get(value.trim().toLowerCase()) ?? value;
    const number = this.#conventions.number(value, this.delimiter);
    const isLong = typeof number === "number" && Math.abs(number) > Number.MAX_SAFE_INTEGER;
    return isLong ? longIntegerIn(value, number) ?? number : number;
  }
}

/** The digits of a cell that was read as that double, if it is an integer with all of them written out. */
function longIntegerIn(cell: string, rounded: number): unknown {
  const scientific = integerDigitsOf(cell.trim().replace(",", ".")) ?? "";
  const readings = [cell, cell.replace(/[.,]0*\s*$/, ""), scientific].map((text) =>
    text.replace(/\D/g, "").replace(/^0+/, "")
  );
  const digits = readings.find((digits) => Number(digits) === Math.abs(rounded));
  return digits && rawJson(`${rounded < 0 ? "-" : ""}${digits}`);
}

function parsedOr(text: string): unknown {
  try {
    return parseExactJson(text, rawJson);
  } catch {
    return text;
  }
}
