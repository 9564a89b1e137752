import { indexesWhere, withRoom } from "../../../support/arrays.ts";
import { ByteList } from "../../../support/byte_list.ts";
import type { Accumulators } from "../../aggregates/accumulators.ts";
import type { Reducer } from "../../aggregates/reducers.ts";
import { Groups } from "../../formats/groups.ts";
import type { Pane } from "./pane.ts";

/** Makes a window's rows by merging its panes, for all of their keys or for chosen ones. One store uses it again and again. */
export class PaneMerger {
  #rows!: Groups;
  /** By key. An entry holds only if that row has that key, so nothing has to be cleared. */
  #rowOfKey: Int32Array = new Int32Array();
  #hasEvents: Uint8Array = new Uint8Array();
  #takesAllKeys = true;

  constructor(private readonly reducer: Reducer) {}

  begin(keys: ByteList, chosenKeys?: Iterable<number>): void {
    this.#rows = new Groups(keys, this.reducer.createAccumulators());
    this.#rowOfKey = withRoom(this.#rowOfKey, keys.size);
    this.#hasEvents = new Uint8Array();
    this.#takesAllKeys = true;
    for (const key of chosenKeys ?? []) this.#rowOf(key);
    this.#takesAllKeys = !chosenKeys;
  }

  /** Lets go of the last window's keys and rows. */
  clear(): void {
    this.#rowOfKey = new Int32Array();
    this.begin(new ByteList());
  }

  add(pane: Pane): void {
    const rows = this.#rows;
    const isByRow = !this.#takesAllKeys && rows.length < pane.size;
    const into = new Int32Array(isByRow ? rows.length : pane.size);
    const from = new Int32Array(into.length);
    let count = 0;
    for (let at = 0; at < into.length; at++) {
      into[count] = isByRow ? at : this.#rowOf(pane.keys[at]);
      from[count] = isByRow ? pane.groupOf(rows.keyNumbers[at]) : at;
      if (into[count] >= 0 && from[count] >= 0) count++;
    }
    const hasEvents = this.#hasEvents = withRoom(this.#hasEvents, rows.length);
    for (let at = 0; at < count; at++) hasEvents[into[at]] = 1;
    rows.accumulators.grow(rows.length);
    rows.accumulators.merge(into.subarray(0, count), pane.accumulators, from.subarray(0, count));
  }

  /** The rows so far, as those of that window. They are valid until the next call here. */
  rowsFor(startMs: number, endMs: number): { groups: Groups; chosen: Int32Array } {
    const groups = this.#rows;
    groups.startsMs.fill(startMs);
    groups.endsMs.fill(endMs);
    return { groups, chosen: indexesWhere(groups.length, (row) => this.#hasEvents[row] === 1) };
  }

  /** Returns a way back to the rows as they are now. It is only for chosen keys. */
  save(): () => void {
    const rows = this.#rows;
    const hasEvents = this.#hasEvents.slice();
    const saved: Accumulators = this.reducer.createAccumulators();
    saved.grow(rows.length);
    rows.accumulators.grow(rows.length);
    saved.merge(rows.all(), rows.accumulators, rows.all());
    return () => {
      rows.accumulators = saved;
      this.#hasEvents = hasEvents;
    };
  }

  /** Returns -1 for a key that is not wanted. */
  #rowOf(key: number): number {
    const rows = this.#rows;
    const row = this.#rowOfKey[key];
    if (row < rows.length && rows.keyNumbers[row] === key) return row;
    return this.#takesAllKeys ? this.#rowOfKey[key] = rows.add(key, 0, 0) : -1;
  }
}
