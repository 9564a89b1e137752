import FlatQueue from "flatqueue";
import { assert } from "../../support/assert.ts";
import type { Cut } from "./cut.ts";
import type { DiskMap } from "./disk/disk_map.ts";
import { hashIn, KEY_GROUPS, keyGroupOf, TIME_CHARS, timeIn } from "./disk/key_text.ts";

/** Nothing here knows what an item costs its taker, so this allows for large ones. */
const BYTES_AN_ITEM = 32 * 1024;

export interface DueQueueOptions<Item> {
  /** The items that are on disk, by time. */
  readonly spilled: DiskMap;
  /** The items that are taken at once are a small part of a piece of this size. */
  readonly pieceBytes: number;
  hashOf(item: Item): number;
  /** Is given an entry that has left the disk, and must push its item. */
  recall(key: string, value: string): void;
}

/** Items in the order of their times, in memory and on disk. Any number of them may share one time. */
export class DueQueue<Item> {
  /** The time of the items that were taken last. */
  takenMs = NaN;
  /** It is set while more items of that time are left. */
  cut: Cut | undefined;
  #byTime = new FlatQueue<Item>();
  /** Those that are left of that time, by key group. */
  #tied = new FlatQueue<Item>();

  readonly #maxTaken: number;

  constructor(private readonly options: DueQueueOptions<Item>) {
    this.#maxTaken = Math.ceil(options.pieceBytes / BYTES_AN_ITEM);
  }

  get firstMs(): number {
    const inMemoryMs = Math.min(this.#tied.length > 0 ? this.takenMs : Infinity, this.#byTime.peekValue() ?? Infinity);
    const key = this.#firstSpilledKey;
    return key === undefined ? inMemoryMs : Math.min(inMemoryMs, timeIn(key));
  }

  push(item: Item, timeMs: number): void {
    this.#byTime.push(item, timeMs);
  }

  /**
   * Takes items of the earliest time, if that is before `timeMs`, or is that time and their key group is below `keyGroup`.
   * Where they are too many it takes the lowest key groups. It returns undefined if there is nothing to take.
   */
  takeBefore(timeMs: number, keyGroup = 0): Item[] | undefined {
    const { firstMs } = this;
    if (firstMs === Infinity || firstMs > timeMs || (firstMs === timeMs && keyGroup === 0)) return undefined;
    assert(this.#tied.length === 0 || firstMs === this.takenMs, "nothing earlier comes while a time is cut");
    this.takenMs = firstMs;
    const spilledGroup = this.#recall(firstMs);
    const endGroup = Math.min(spilledGroup, firstMs === timeMs ? keyGroup : KEY_GROUPS);
    let items: Item[] = [];
    while (this.#byTime.peekValue() === firstMs) items.push(this.#byTime.pop()!);
    if (this.#tied.length > 0 || endGroup < KEY_GROUPS || items.length > this.#maxTaken) {
      items = this.#takeLowestGroups(items, endGroup);
    }
    const nextGroup = Math.min(this.#tied.peekValue() ?? KEY_GROUPS, spilledGroup);
    this.cut = nextGroup < KEY_GROUPS ? { timeMs: firstMs, keyGroup: nextGroup } : undefined;
    return items.length > 0 ? items : undefined;
  }

  inMemory(): Item[] {
    return [...this.#byTime.ids.slice(0, this.#byTime.length), ...this.#tied.ids.slice(0, this.#tied.length)];
  }

  clearMemory(): void {
    this.#byTime = new FlatQueue();
    this.#tied = new FlatQueue();
  }

  get #firstSpilledKey(): string | undefined {
    const { spilled } = this.options;
    return spilled.isEmpty ? undefined : spilled.first().key;
  }

  /** Brings back whole key groups of that time. Returns the lowest that is left on disk. */
  #recall(timeMs: number): number {
    const { spilled, recall } = this.options;
    for (let count = 0, lastGroup = -1, key; (key = this.#firstSpilledKey) && timeIn(key) === timeMs; count++) {
      const group = keyGroupOf(hashIn(key, TIME_CHARS));
      if (count >= this.#maxTaken && group !== lastGroup) return group;
      const { value } = spilled.first();
      spilled.shift();
      recall(key, value);
      lastGroup = group;
    }
    return KEY_GROUPS;
  }

  #takeLowestGroups(further: readonly Item[], endGroup: number): Item[] {
    const { hashOf } = this.options;
    const tied = this.#tied;
    for (const item of further) tied.push(item, keyGroupOf(hashOf(item)));
    const items: Item[] = [];
    for (let group; (group = tied.peekValue() ?? KEY_GROUPS) < endGroup && items.length < this.#maxTaken;) {
      while (tied.peekValue() === group) items.push(tied.pop()!);
    }
    return items;
  }
}
