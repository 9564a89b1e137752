import { withRoom } from "../../../support/arrays.ts";
import { PairNumbers } from "../../../support/pair_numbers.ts";
import type { Accumulators } from "../../aggregates/accumulators.ts";
import type { Groups } from "../../formats/groups.ts";
import { BYTES_A_KEY, type KeyTable } from "../../state/key_table.ts";
import { type Mark, NEW_RESULTS, NEW_STATE } from "../step.ts";

/**
 * A pane of the kind `slices` counts in every open window that holds its slice. The others count in one window alone: the
 * events that were on time for it and not for all of their windows, and those that were late for it. These names are stored.
 */
export const PANE_KINDS = ["slices", "on time", "late"] as const;
export type PaneKind = typeof PANE_KINDS[number];

/**
 * How groups are added to a pane. `changes` are merged in and marked. `whole` ones take the place of what is there. Those
 * `from disk` are merged in, and get no mark, as the tables have had them.
 */
export type Addition = "changes" | "whole" | "from disk";

/** The span in which the panes of a kind start that count in one window. */
export function paneSpanOf(kind: PaneKind, startMs: number, endMs: number): [fromMs: number, toMs: number] {
  return [startMs, kind === "slices" ? endMs : startMs + 1];
}

const BYTES_A_PANE = 2000;
/** Its key's number, its mark and its slots, with room to grow. */
const BYTES_A_GROUP = 56;

/** The accumulators of one stretch of time, for each key that has had an event in it. */
export class Pane {
  size = 0;
  /** By group, the number of its key in the store's table. */
  keys: Int32Array = new Int32Array(8);
  /** What its keys take in the table, if no other pane has them. */
  keyBytes = 0;
  /** How many groups have new results. */
  changedCount = 0;
  #groupOfKey = new PairNumbers();
  #marks: Uint8Array = new Uint8Array(8);
  #anyMarks = 0;

  constructor(readonly kind: PaneKind, readonly startMs: number, readonly accumulators: Accumulators) {}

  /** A window that closes writes out each group's key, so that counts here too. */
  get sizeBytes(): number {
    return BYTES_A_PANE + this.groupBytes;
  }

  get groupBytes(): number {
    return BYTES_A_GROUP * this.size + this.keyBytes + this.accumulators.sizeBytes(this.size);
  }

  /** Returns -1 if the key has no group here. */
  groupOf(key: number): number {
    return this.#groupOfKey.find(key, 0);
  }

  /** Merges some groups into those of their keys. */
  add(source: Groups, chosen: Int32Array, table: KeyTable, addition: Addition): void {
    const into = new Int32Array(chosen.length);
    this.keys = withRoom(this.keys, this.size + chosen.length);
    this.#marks = withRoom(this.#marks, this.size + chosen.length);
    for (let at = 0; at < chosen.length; at++) {
      const key = table.numberOfItem(source.keys, source.keyNumbers[chosen[at]]);
      const group = into[at] = this.#groupOfKey.numberOf(key, 0);
      if (group === this.size) {
        this.keys[this.size++] = key;
        this.keyBytes += BYTES_A_KEY + table.keys.lengthOf(key);
      } else if (addition === "whole") this.accumulators.reset(group);
      if (addition === "from disk") continue;
      if (!(this.#marks[group] & NEW_RESULTS)) this.changedCount++;
      this.#marks[group] = NEW_RESULTS | NEW_STATE;
    }
    if (addition !== "from disk") this.#anyMarks = NEW_RESULTS | NEW_STATE;
    this.accumulators.grow(this.size);
    this.accumulators.merge(into, source.accumulators, chosen);
  }

  /** It may be true for new state when no group has that mark any more. */
  has(mark: Mark): boolean {
    return mark === NEW_RESULTS ? this.changedCount > 0 : (this.#anyMarks & mark) !== 0;
  }

  /** Lists up to `maxCount` keys that have the mark, and takes it from them. */
  takeMarked(mark: Mark, maxCount: number): number[] {
    const keys: number[] = [];
    if (!this.has(mark)) return keys;
    const marks = this.#marks;
    const kept = ~(mark | NEW_RESULTS);
    for (let group = 0; group < this.size; group++) {
      if (!(marks[group] & mark)) continue;
      if (keys.length >= maxCount) return keys;
      keys.push(this.keys[group]);
      if (marks[group] & NEW_RESULTS) this.changedCount--;
      marks[group] &= kept;
    }
    this.#anyMarks &= kept;
    return keys;
  }

  markAll(marks: number): void {
    this.#marks.fill(this.#anyMarks = marks, 0, this.size);
    this.changedCount = marks & NEW_RESULTS ? this.size : 0;
  }

  /** Gives its keys their numbers in another table. */
  moveKeys(from: KeyTable, to: KeyTable): void {
    this.#groupOfKey = new PairNumbers();
    for (let group = 0; group < this.size; group++) {
      this.#groupOfKey.numberOf(this.keys[group] = to.numberOfItem(from.keys, this.keys[group]), 0);
    }
  }
}
