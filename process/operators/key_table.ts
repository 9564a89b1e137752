import { hashOfKeyText } from "../../log/mod.ts";
import { fieldsReader } from "../../support/fields.ts";
import { PairNumbers } from "../../support/pair_numbers.ts";
import { type Key, keyOf } from "../contract/window_row.ts";
import type { Column, Row } from "../declare/columns.ts";

const MAX_KEYS = 150_000;
const MAX_KEY_CHARS = 12 * 1024 * 1024;

const shared = new WeakMap<readonly Column[], KeyTable>();

/** Numbers a step's keys, and remembers across commits what it costs most to send one: its JSON and its hash. */
export class KeyTable {
  readonly keyIds: string[] = [];
  /** Each id as JSON. */
  readonly jsons: string[] = [];
  readonly hashes: number[] = [];
  /** Each field's values have numbers of their own, in maps that stay small enough for the processor's cache. */
  readonly #valueNumbers: readonly Map<unknown, number>[];
  readonly #pairs: readonly PairNumbers[];
  readonly #valuesOf: (row: Row) => unknown[];
  #chars = 0;

  private constructor(private readonly columns: readonly Column[]) {
    this.#valueNumbers = columns.map(() => new Map());
    this.#pairs = columns.map(() => new PairNumbers());
    this.#valuesOf = fieldsReader(columns.map(({ name }) => name));
  }

  /** A worker's tasks share one until it is full. */
  static for(columns: readonly Column[]): KeyTable {
    if (shared.get(columns)?.isFull ?? true) shared.set(columns, new KeyTable(columns));
    return shared.get(columns)!;
  }

  get isFull(): boolean {
    return this.keyIds.length >= MAX_KEYS || this.#chars >= MAX_KEY_CHARS;
  }

  numberOf(row: Row): number {
    const values = this.#valuesOf(row);
    let number = 0;
    for (let index = 0; index < values.length; index++) {
      const known = this.#valueNumbers[index];
      let own = known.get(values[index]);
      if (own === undefined) known.set(values[index], own = known.size);
      number = index === 0 ? own : this.#pairs[index].numberOf(number, own);
    }
    if (number === this.keyIds.length) this.#add(keyOf(this.columns, row));
    return number;
  }

  #add(key: Key): void {
    const keyId = JSON.stringify(key);
    this.keyIds.push(keyId);
    this.jsons.push(JSON.stringify(keyId));
    this.hashes.push(hashOfKeyText(keyId));
    this.#chars += keyId.length;
  }
}
