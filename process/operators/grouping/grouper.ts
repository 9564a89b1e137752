import { withRoom } from "../../../support/arrays.ts";
import { ByteList } from "../../../support/byte_list.ts";
import { PairNumbers } from "../../../support/pair_numbers.ts";
import type { Column } from "../../api/columns.ts";
import type { Batch } from "../../columns/batch.ts";
import type { Dictionary } from "../../columns/dictionary.ts";
import { DictionaryVector, type Vector } from "../../columns/vector.ts";
import { writeKey } from "../../formats/group_key.ts";
import { KeyTable } from "../../state/key_table.ts";

const MAX_KEYS = 150_000;
const MAX_BYTES = 16 * 1024 * 1024;

const shared = new WeakMap<readonly Column[], Grouper>();

/** Numbers the keys of a step's rows. Where the fields have dictionary codes, a key is written once for those codes. */
export class Grouper {
  readonly #table = new KeyTable();
  readonly #scratch = new ByteList();
  /** Those that the codes in `#combinations` are of. */
  #dictionaries: readonly Dictionary[] = [];
  /** Each numbers a field's code together with those of the fields before it. */
  #combinations: readonly PairNumbers[] = [];
  #keyOfCombination: Int32Array = new Int32Array();

  private constructor(private readonly columns: readonly Column[], private readonly share: number) {}

  /** A worker's tasks share one until it is full, which is at that share of the usual size. */
  static for(columns: readonly Column[], share = 1): Grouper {
    if (shared.get(columns)?.isFull ?? true) shared.set(columns, new Grouper(columns, share));
    return shared.get(columns)!;
  }

  get keys(): ByteList {
    return this.#table.keys;
  }

  get isFull(): boolean {
    return this.#table.size >= this.share * MAX_KEYS || this.#table.sizeBytes >= this.share * MAX_BYTES;
  }

  numbersOf(batch: Batch): Int32Array {
    const fields = this.columns.map((column) => batch.vectorFor(column));
    const numbers = new Int32Array(batch.length);
    if (fields.length === 0) return numbers.fill(this.#numberOf(fields, 0));
    if (fields.every((field): field is DictionaryVector => field instanceof DictionaryVector && field.repeats)) {
      this.#numberByCodes(fields, numbers);
    } else for (let row = 0; row < numbers.length; row++) numbers[row] = this.#numberOf(fields, row);
    return numbers;
  }

  #numberByCodes(fields: readonly DictionaryVector[], numbers: Int32Array): void {
    const isStale = fields.some(({ dictionary }, index) => dictionary !== this.#dictionaries[index]);
    if (isStale || this.#combinations.at(-1)!.size > 2 * MAX_KEYS) {
      this.#dictionaries = fields.map(({ dictionary }) => dictionary);
      this.#combinations = Array.from({ length: Math.max(1, fields.length - 1) }, () => new PairNumbers());
    }
    let known = this.#combinations.at(-1)!.size;
    numbers.set(fields[0].codes);
    this.#combinations.forEach((pairs, index) => {
      const { codes } = fields[index + 1] ?? fields[0];
      for (let row = 0; row < numbers.length; row++) numbers[row] = pairs.numberOf(numbers[row], codes[row]);
    });
    const keys = this.#keyOfCombination = withRoom(this.#keyOfCombination, this.#combinations.at(-1)!.size);
    for (let row = 0; row < numbers.length; row++) {
      if (numbers[row] === known) keys[known++] = this.#numberOf(fields, row);
      numbers[row] = keys[numbers[row]];
    }
  }

  #numberOf(fields: readonly Vector[], row: number): number {
    this.#scratch.clear();
    writeKey(this.#scratch, fields, row);
    return this.#table.numberOf(this.#scratch, 0, this.#scratch.lengthBytes);
  }
}
