import { hashOfKeyText } from "../../../log/mod.ts";
import { fieldsReader } from "../../../support/fields.ts";
import type { Column, Row } from "../../api/columns.ts";
import { KeyTable } from "../../state/key_table.ts";

const MAX_KEYS = 150_000;
const MAX_BYTES = 24 * 1024 * 1024;

const shared = new WeakMap<readonly Column[], RoutedKeys>();

/** Numbers the keys of a step's rows, and remembers across commits the hash that gives each its owner. */
export class RoutedKeys {
  readonly table: KeyTable;
  readonly hashes: number[] = [];
  readonly #valuesOf: (row: Row) => unknown[];

  private constructor(columns: readonly Column[]) {
    this.table = new KeyTable(columns.length);
    this.#valuesOf = fieldsReader(columns.map(({ name }) => name));
  }

  /** A worker's tasks share one until it is full. */
  static for(columns: readonly Column[]): RoutedKeys {
    if (shared.get(columns)?.isFull ?? true) shared.set(columns, new RoutedKeys(columns));
    return shared.get(columns)!;
  }

  get isFull(): boolean {
    return this.table.size >= MAX_KEYS || this.table.sizeBytes >= MAX_BYTES;
  }

  numberOf(row: Row): number {
    const number = this.table.numberOf(this.#valuesOf(row));
    if (number === this.hashes.length) this.hashes.push(hashOfKeyText(JSON.stringify(this.table.keyAt(number))));
    return number;
  }
}
