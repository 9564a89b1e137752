import { hashOfKeyIn } from "../../../log/mod.ts";
import { firstIndexWhere, indexesWhere, withRoom } from "../../../support/arrays.ts";
import type { ByteList } from "../../../support/byte_list.ts";
import type { Reducer } from "../../aggregates/reducers.ts";
import { Groups } from "../../formats/groups.ts";
import type { Cut } from "../../state/cut.ts";
import { DueQueue, type DueQueueOptions } from "../../state/due_queue.ts";
import { BYTES_A_KEY, KeyTable } from "../../state/key_table.ts";

/** The key of a slot that holds no session. */
const NO_KEY = -1;
/** Its times, its key's number, its marks and its place in the queue, with room to grow. */
const BYTES_A_SESSION = 100;
/** What a session takes from its closing until the commit, beside its key and its accumulators. */
const BYTES_A_CLOSED_ROW = 250;
const NONE: readonly number[] = [];

/** Open sessions, each in a numbered slot. None overlaps another of its key. */
export class Sessions {
  /** A group for each slot. */
  readonly slots: Groups;
  size = 0;
  #table = new KeyTable();
  #keyBytes = 0;
  /** By key: its one slot plus one, or 0 for none, or -1 if it is in `#several`. */
  #slotOfKey: Int32Array = new Int32Array();
  /** In order of time. */
  #several = new Map<number, number[]>();
  /** Each slot in use is here once, at or before its end. One that is removed stays unused until it comes up. */
  readonly #byEnd: DueQueue<number>;
  readonly #unused: number[] = [];

  /** `onDisk` lets the sessions that are on disk end in their turn. It must `open` each that it recalls. */
  constructor(reducer: Reducer, private readonly onDisk: Omit<DueQueueOptions<number>, "hashOf">) {
    this.slots = new Groups(this.#table.keys, reducer.createAccumulators());
    this.#byEnd = new DueQueue({ ...onDisk, hashOf: (slot) => this.#hashOf(slot) });
  }

  /** It is set while some sessions of one end have been taken, and others have not. */
  get cut(): Cut | undefined {
    return this.#byEnd.cut;
  }

  get sizeBytes(): number {
    return this.#table.sizeBytes + BYTES_A_SESSION * this.size + this.snapshotBytes;
  }

  get snapshotBytes(): number {
    return this.#keyBytes + this.slots.accumulators.sizeBytes(this.size);
  }

  all(): Int32Array {
    return indexesWhere(this.slots.length, (slot) => this.slots.keyNumbers[slot] !== NO_KEY);
  }

  /** The number that the key of another list's group has here, until the next `release`. */
  keyOf(source: Groups, group: number): number {
    return this.keyOfItem(source.keys, source.keyNumbers[group]);
  }

  keyOfItem(keys: ByteList, item: number): number {
    const key = this.#table.numberOfItem(keys, item);
    if (key >= this.#slotOfKey.length) this.#slotOfKey = withRoom(this.#slotOfKey, key + 1);
    return key;
  }

  /** The key's slots that overlap `[startMs, endMs)`, in order. */
  overlapping(key: number, startMs: number, endMs: number): readonly number[] {
    const { startsMs, endsMs } = this.slots;
    const only = this.#slotOfKey[key] - 1;
    if (only >= -1) return only >= 0 && startsMs[only] < endMs && endsMs[only] > startMs ? [only] : NONE;
    const slots = this.#several.get(key)!;
    return slots.slice(
      this.#firstEndingAfter(slots, startMs),
      firstIndexWhere(slots.length, (at) => startsMs[slots[at]] >= endMs),
    );
  }

  /** Opens a session that overlaps none, and returns its slot. */
  open(key: number, startMs: number, endMs: number): number {
    const { slots } = this;
    const slot = this.#unused.pop() ?? slots.add(key, startMs, endMs);
    slots.keyNumbers[slot] = key;
    slots.startsMs[slot] = startMs;
    slots.endsMs[slot] = endMs;
    this.#byEnd.push(slot, endMs);
    this.#count(key, 1);
    if (this.#slotOfKey[key] === 0) this.#slotOfKey[key] = slot + 1;
    else {
      if (this.#slotOfKey[key] > 0) this.#several.set(key, [this.#slotOfKey[key] - 1]);
      this.#slotOfKey[key] = -1;
      const others = this.#several.get(key)!;
      others.splice(this.#firstEndingAfter(others, startMs), 0, slot);
    }
    return slot;
  }

  /** Removes some sessions that follow one another, of a key that keeps another. */
  remove(key: number, slots: readonly number[]): void {
    const all = this.#several.get(key)!;
    all.splice(this.#firstEndingAfter(all, this.slots.startsMs[slots[0]]), slots.length);
    for (const slot of slots) this.#clear(slot);
  }

  /**
   * The slots that end before `timeMs`, or at that time in a key group below `keyGroup`, in order of their ends. They must
   * be given to `release` next. If they are too many, it stops short, and `reachedMs` is the last end that it came to.
   */
  takeEnded(timeMs: number, keyGroup: number): { ended: Int32Array; reachedMs?: number } {
    const { slots } = this;
    const queue = this.#byEnd;
    const ended: number[] = [];
    for (let sizeBytes = 0, due; (due = queue.takeBefore(timeMs, keyGroup));) {
      for (const slot of due) {
        if (slots.keyNumbers[slot] === NO_KEY) this.#unused.push(slot);
        else if (slots.endsMs[slot] > queue.takenMs) queue.push(slot, slots.endsMs[slot]);
        else {
          ended.push(slot);
          sizeBytes += BYTES_A_CLOSED_ROW + slots.keys.lengthOf(slots.keyNumbers[slot]) +
            slots.accumulators.sizeBytesOf(slot);
        }
      }
      if (sizeBytes >= this.onDisk.pieceBytes && queue.firstMs <= timeMs && queue.firstMs < Infinity) {
        return { ended: new Int32Array(ended), reachedMs: queue.takenMs };
      }
    }
    return { ended: new Int32Array(ended) };
  }

  release(ended: Int32Array): void {
    for (const slot of ended) {
      const key = this.slots.keyNumbers[slot];
      const several = this.#slotOfKey[key] < 0 ? this.#several.get(key)! : undefined;
      several?.shift();
      if (!several?.length) this.#slotOfKey[key] = 0;
      if (several?.length === 0) this.#several.delete(key);
      this.#clear(slot);
      this.#unused.push(slot);
    }
    if (this.#table.isWasteful(this.#keyBytes)) this.#dropUnusedKeys();
  }

  #dropUnusedKeys(): void {
    const { slots } = this;
    const slotOfKey = new Int32Array(this.size);
    const several = new Map<number, number[]>();
    this.#table = new KeyTable();
    for (const slot of this.all()) {
      const oldKey = slots.keyNumbers[slot];
      const key = slots.keyNumbers[slot] = this.#table.numberOfItem(slots.keys, oldKey);
      slotOfKey[key] = this.#slotOfKey[oldKey];
      if (slotOfKey[key] < 0) several.set(key, this.#several.get(oldKey)!);
    }
    slots.keys = this.#table.keys;
    this.#slotOfKey = slotOfKey;
    this.#several = several;
  }

  #hashOf(slot: number): number {
    const { keys: { bytes, offsets }, keyNumbers } = this.slots;
    const key = keyNumbers[slot];
    return key === NO_KEY ? 0 : hashOfKeyIn(bytes, offsets[key], offsets[key + 1]);
  }

  #clear(slot: number): void {
    this.#count(this.slots.keyNumbers[slot], -1);
    this.slots.keyNumbers[slot] = NO_KEY;
    this.slots.accumulators.reset(slot);
  }

  #count(key: number, sign: 1 | -1): void {
    this.size += sign;
    this.#keyBytes += sign * (BYTES_A_KEY + this.#table.keys.lengthOf(key));
  }

  #firstEndingAfter(slots: readonly number[], timeMs: number): number {
    return firstIndexWhere(slots.length, (at) => this.slots.endsMs[slots[at]] > timeMs);
  }
}
