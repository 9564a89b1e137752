import type { Block } from "../../../log/mod.ts";
import { firstIndexWhere } from "../../../support/arrays.ts";
import type { Reducer } from "../../aggregates/reducers.ts";
import { Groups } from "../../formats/groups.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { KeyTable } from "../../state/key_table.ts";
import type { Mark } from "../step.ts";
import { type Addition, Pane, type PaneKind } from "./pane.ts";

/** The head of its block, and that block's envelope. */
const SNAPSHOT_BYTES_A_PANE = 100;

/** All of a store's panes, and the one table in which their keys have numbers. */
export class Panes {
  table: KeyTable = new KeyTable();
  /** How many groups have new results. */
  changedCount = 0;
  /** An estimate of a snapshot's size. */
  snapshotBytes = 0;
  /** Each list is in order of time. */
  readonly #byKind: Record<PaneKind, Pane[]> = { "slices": [], "on time": [], "late": [] };
  #paneBytes = 0;
  #keyBytes = 0;

  constructor(private readonly reducer: Reducer) {}

  get sizeBytes(): number {
    return this.table.sizeBytes + this.#paneBytes;
  }

  all(): Pane[] {
    return Object.values(this.#byKind).flat();
  }

  first(kind: PaneKind): Pane | undefined {
    return this.#byKind[kind][0];
  }

  /** Those of a kind that start in `[fromMs, toMs)`, in order. */
  within(kind: PaneKind, fromMs: number, toMs: number): Pane[] {
    return this.#byKind[kind].slice(this.#indexFrom(kind, fromMs), this.#indexFrom(kind, toMs));
  }

  at(kind: PaneKind, startMs: number): Pane | undefined {
    const pane = this.#byKind[kind][this.#indexFrom(kind, startMs)];
    return pane?.startMs === startMs ? pane : undefined;
  }

  /** As `Pane.add`, to a pane that is made if it is missing. */
  add(kind: PaneKind, startMs: number, source: Groups, chosen: Int32Array, addition: Addition = "changes"): void {
    let pane = this.at(kind, startMs);
    if (pane) this.#count(pane, -1);
    else {
      pane = new Pane(kind, startMs, this.reducer.createAccumulators());
      this.#byKind[kind].splice(this.#indexFrom(kind, startMs), 0, pane);
    }
    pane.add(source, chosen, this.table, addition);
    this.#count(pane, 1);
  }

  /** Drops the panes that start before that time, and the keys that only they had once those are many. */
  dropBefore(timeMs: number): void {
    for (const [kind, panes] of Object.entries(this.#byKind)) {
      for (const pane of panes.splice(0, this.#indexFrom(kind as PaneKind, timeMs))) this.#count(pane, -1);
    }
    if (!this.table.isWasteful(this.#keyBytes)) return;
    const old = this.table;
    this.table = new KeyTable();
    for (const pane of this.all()) pane.moveKeys(old, this.table);
  }

  clear(): void {
    this.table = new KeyTable();
    this.dropBefore(Infinity);
  }

  /** By pane, keys that have the mark, whose groups take about `maxBytes` together. It takes the mark from them. */
  takeMarked(mark: Mark, maxBytes: number): Map<Pane, number[]> {
    const marked = new Map<Pane, number[]>();
    for (const pane of this.all()) {
      if (maxBytes <= 0) break;
      const bytesAGroup = pane.groupBytes / pane.size;
      this.changedCount -= pane.changedCount;
      const keys = pane.takeMarked(mark, Math.ceil(maxBytes / bytesAGroup));
      this.changedCount += pane.changedCount;
      if (keys.length > 0) marked.set(pane, keys);
      maxBytes -= keys.length * bytesAGroup;
    }
    return marked;
  }

  markAll(marks: number): void {
    const panes = this.all();
    for (const pane of panes) pane.markAll(marks);
    this.changedCount = panes.reduce((sum, pane) => sum + pane.changedCount, 0);
  }

  /** Takes the slices out, and gives the groups of each. */
  takeSlices(): Groups[] {
    const slices = this.#byKind.slices.splice(0);
    for (const pane of slices) this.#count(pane, -1);
    return slices.map((pane) => this.#groupsOf(pane));
  }

  *snapshot(): Generator<Block> {
    for (const pane of this.all()) {
      const groups = this.#groupsOf(pane);
      yield* groups.toBlocks(pane.kind, groups.all());
    }
  }

  #groupsOf({ startMs, size, keys, accumulators }: Pane): Groups {
    const groups = new Groups(this.table.keys, accumulators);
    for (let group = 0; group < size; group++) groups.add(keys[group], startMs, NO_TIME);
    return groups;
  }

  #indexFrom(kind: PaneKind, timeMs: number): number {
    const panes = this.#byKind[kind];
    return firstIndexWhere(panes.length, (index) => panes[index].startMs >= timeMs);
  }

  #count(pane: Pane, sign: 1 | -1): void {
    this.#paneBytes += sign * pane.sizeBytes;
    this.#keyBytes += sign * pane.keyBytes;
    this.changedCount += sign * pane.changedCount;
    this.snapshotBytes += sign * (SNAPSHOT_BYTES_A_PANE + pane.keyBytes + pane.accumulators.sizeBytes(pane.size));
  }
}
