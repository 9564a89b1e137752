/** One window's accumulators by key, and the packs in which they are sent and stored. */
import { PackedEntry } from "../../../log/mod.ts";
import type { Accumulators } from "../../formats/row_change.ts";
import { type KeyTable, type PackedKeys, wholeCharsOf } from "../../state/key_table.ts";

const MAX_KEYS_A_PACK = 4096;
const MAX_PACK_CHARS = 200_000;
/** A task cannot stop in the middle of a pack, and each row that it makes of one has its whole key. */
const MAX_PACKING_RATIO = 10;

/** By the keys' numbers. What came late is kept apart. */
export interface Pane {
  readonly startMs: number;
  readonly keys: KeyTable;
  readonly onTime: (Accumulators | null | undefined)[];
  readonly late: (Accumulators | null | undefined)[];
}

/** Some keys of a pane. `late` is null where none of them has had a late event. */
export type Pack = readonly [
  startMs: number,
  keys: PackedKeys,
  onTime: readonly (Accumulators | null)[],
  late: readonly (Accumulators | null)[] | null,
];

export function packOf({ startMs, keys, onTime, late }: Pane, numbers: readonly number[]): Pack {
  const hasLate = late.length > 0 && numbers.some((number) => late[number]);
  return [
    startMs,
    keys.pack(numbers),
    numbers.map((number) => onTime[number] ?? null),
    hasLate ? numbers.map((number) => late[number] ?? null) : null,
  ];
}

/** Cuts keys into packs that fit in a record. It learns how many do from the last pack's length. */
export class PackWriter {
  #keysAPack = 256;

  *write(pane: Pane, numbers: readonly number[]): Generator<PackedEntry> {
    for (let at = 0; at < numbers.length;) {
      const some = numbers.slice(at, at + this.#keysAPack);
      const pack = packOf(pane, some), json = JSON.stringify(pack);
      const chars = Math.max(json.length, wholeCharsOf(pack[1]) / MAX_PACKING_RATIO);
      const fitting = Math.floor(0.8 * some.length * MAX_PACK_CHARS / chars);
      this.#keysAPack = Math.max(1, Math.min(MAX_KEYS_A_PACK, 2 * this.#keysAPack, fitting));
      if (chars > MAX_PACK_CHARS && some.length > 1) continue;
      at += some.length;
      yield new PackedEntry(json, some.length);
    }
  }
}
