/** A pane is read in the order of its key groups, which is the same in memory and on disk, and on every worker. */
import { hashOfKeyIn } from "../../../log/mod.ts";
import { ByteList } from "../../../support/byte_list.ts";
import { parseTypedJson } from "../../../support/exact_json.ts";
import type { Reducer } from "../../aggregates/reducers.ts";
import { Groups } from "../../formats/groups.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { Cursor } from "../../state/disk/cursor.ts";
import { HASH_CHARS, hashIn, hashText, KEY_GROUPS, keyGroupOf, TIME_CHARS, timeIn } from "../../state/disk/key_text.ts";
import type { KeyTable } from "../../state/key_table.ts";
import type { Pane } from "./pane.ts";

/** What a group takes on its way out, beside its key and its accumulators. */
const BYTES_A_ROW = 120;
const GROUP_NUMBERS = 2 ** 32;

export interface PaneReader {
  /** The lowest that has not been read. It is `KEY_GROUPS` at the end. */
  readonly keyGroup: number;
  /** Reads that key group, and returns an estimate of its size. */
  readKeyGroup(): number;
  /** Gives what has been read since the last call. */
  take(): { readonly groups: Groups; readonly chosen: Int32Array };
}

/** An entry of a pane on disk. */
export interface Line {
  readonly key: string;
  readonly value: string;
}

export function groupsOfLines(lines: readonly Line[], reducer: Reducer): Groups {
  const groups = new Groups(new ByteList(), reducer.createAccumulators());
  groups.accumulators.grow(lines.length);
  const startMs = lines.length > 0 ? timeIn(lines[0].key) : 0;
  for (const { key, value } of lines) {
    groups.keys.writeText(key.slice(TIME_CHARS + HASH_CHARS));
    groups.accumulators.setState(groups.add(groups.keys.close(), startMs, NO_TIME), parseTypedJson(value));
  }
  return groups;
}

/** The pane must not change while it is read. */
export class MemoryPaneReader implements PaneReader {
  readonly #hashes: Int32Array;
  /** Each group's key group, and below that its number, in order. */
  readonly #order: Float64Array;
  #takenTo = 0;
  #readTo = 0;

  constructor(private readonly pane: Pane, private readonly table: KeyTable, fromKeyGroup: number) {
    const { bytes, offsets } = table.keys;
    this.#hashes = pane.keys.slice(0, pane.size).map((key) => hashOfKeyIn(bytes, offsets[key], offsets[key + 1]));
    this.#order = new Float64Array(pane.size);
    for (let group = 0; group < pane.size; group++) {
      this.#order[group] = keyGroupOf(this.#hashes[group]) * GROUP_NUMBERS + group;
    }
    this.#order.sort();
    while (this.keyGroup < fromKeyGroup) this.#takenTo = ++this.#readTo;
  }

  get keyGroup(): number {
    return this.#readTo < this.#order.length ? Math.floor(this.#order[this.#readTo] / GROUP_NUMBERS) : KEY_GROUPS;
  }

  /** The number of groups that `take` would give. */
  get readCount(): number {
    return this.#readTo - this.#takenTo;
  }

  readKeyGroup(): number {
    const { pane, table } = this;
    let sizeBytes = 0;
    for (const { keyGroup } = this; this.keyGroup === keyGroup; this.#readTo++) {
      const group = this.#order[this.#readTo] >>> 0;
      sizeBytes += BYTES_A_ROW + table.keys.lengthOf(pane.keys[group]) + pane.accumulators.sizeBytesOf(group);
    }
    return sizeBytes;
  }

  take(): { groups: Groups; chosen: Int32Array } {
    const groups = new Groups(this.table.keys, this.pane.accumulators);
    groups.keyNumbers = this.pane.keys;
    // The conversion keeps the lower 32 bits.
    const chosen = new Int32Array(this.#order.subarray(this.#takenTo, this.#readTo));
    this.#takenTo = this.#readTo;
    return { groups, chosen };
  }

  hashedKeyOf(group: number): string {
    return hashText(this.#hashes[group]) + this.table.keys.textOf(this.pane.keys[group]);
  }
}

export class DiskPaneReader implements PaneReader {
  #lines: Line[] = [];

  constructor(private readonly cursor: Cursor, private readonly reducer: Reducer) {}

  get keyGroup(): number {
    const { key } = this.cursor;
    return key === undefined ? KEY_GROUPS : keyGroupOf(hashIn(key, TIME_CHARS));
  }

  readKeyGroup(): number {
    const { cursor } = this;
    let sizeBytes = 0;
    for (const { keyGroup } = this; this.keyGroup === keyGroup; cursor.next()) {
      this.#lines.push({ key: cursor.key!, value: cursor.value });
      // Text takes several times its length until it has been parsed and collected.
      sizeBytes += BYTES_A_ROW + 4 * (cursor.key!.length + cursor.value.length);
    }
    return sizeBytes;
  }

  take(): { groups: Groups; chosen: Int32Array } {
    const groups = groupsOfLines(this.#lines.splice(0), this.reducer);
    return { groups, chosen: groups.all() };
  }
}
