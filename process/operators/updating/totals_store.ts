import type { Block } from "../../../log/mod.ts";
import { gather } from "../../../support/arrays.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { nextStartOf } from "../../api/windows.ts";
import { decodeGroups, type Groups } from "../../formats/groups.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { hashedKey } from "../../state/disk/key_text.ts";
import { keysOf } from "../grouping/group_rows.ts";
import type { Operator, OperatorListener } from "../step.ts";
import type { Pane, PaneKind } from "../window/pane.ts";
import { Panes } from "../window/panes.ts";
import { SpilledPanes } from "../window/spilled_panes.ts";
import { type Group, NOTHING, type Outcome } from "./updates.ts";
import { UpdatingStore } from "./updating_store.ts";

/** Each pane here is one whole window. */
const WHOLE: PaneKind = "on time";
/** What a changed row takes until it is committed. */
const BYTES_A_ROW = 600;

/**
 * One task's share of an updating step over events: the accumulators of each window and key, whether the window has closed or
 * not. A stored entry is a block of groups, so the changelog gets what the events added, and not the whole of an accumulator.
 */
export class TotalsStore extends UpdatingStore implements Operator<Block> {
  readonly furtherState = this.clockState;
  changedBytes = 0;
  readonly #panes: Panes;
  readonly #spilled: SpilledPanes;
  readonly #pieceBytes: number;
  /** What each group that has changed since the last updates gave before, by its number in its pane. */
  readonly #before = new Map<Pane, Map<number, readonly [Group, Outcome]>>();
  #added: Block[] = [];

  constructor(node: AggregateNode, listener: OperatorListener, disk: DiskState, keptMs: number) {
    super(node, listener, keptMs);
    this.#panes = new Panes(node.reducer);
    this.#spilled = new SpilledPanes(node.reducer, disk);
    this.#pieceBytes = disk.pieceBytes;
  }

  get sizeBytes(): number {
    return this.#panes.sizeBytes;
  }

  get snapshotBytes(): number {
    return this.#panes.snapshotBytes;
  }

  accept(blocks: readonly Block[]): number {
    let rowCount = 0;
    for (const block of blocks) {
      const { kind, groups } = decodeGroups<PaneKind>(block, this.node.reducer);
      for (const [startMs, chosen] of this.#byWindow(kind, groups)) {
        if (!this.admits(startMs)) {
          for (const group of chosen) this.rejectForgotten(startMs, groups.keys.textOf(group));
        } else if (this.updates) this.#change(startMs, groups, chosen);
        else this.#panes.add(WHOLE, startMs, groups, chosen);
      }
      rowCount += groups.length;
      this.#added.push(block);
    }
    return rowCount;
  }

  *spill(): Generator<void> {
    for (const pane of this.#panes.all()) yield* this.#spilled.add(pane, this.#panes.table);
    this.#panes.clear();
  }

  snapshot(): Iterable<Block> {
    return this.#panes.snapshot();
  }

  takeChanges(): Block[] {
    this.changedBytes = 0;
    return this.#added.splice(0);
  }

  restore(block: Block): void {
    const { kind, groups } = decodeGroups<PaneKind>(block, this.node.reducer);
    for (const [startMs, chosen] of this.#byWindow(kind, groups)) {
      if (startMs >= this.keptFromMs) this.#panes.add(WHOLE, startMs, groups, chosen);
    }
  }

  protected settle(): void {
    for (const [{ accumulators }, changed] of this.#before) {
      for (const [number, [group, before]] of changed) {
        this.updates!.add(group, before, this.updates!.outcomeOf(group, accumulators.stateAt(number)));
      }
    }
    this.#before.clear();
  }

  protected dropBefore(startMs: number): void {
    this.#panes.dropBefore(startMs);
    this.#spilled.dropBefore(startMs);
  }

  protected *onDisk(): Generator<readonly [Group, unknown]> {
    for (const groups of this.#spilled.readAll(WHOLE, this.#pieceBytes / 4)) {
      const keys = keysOf(this.node, groups.keys, groups.keyNumbers.subarray(0, groups.length));
      for (const [at, key] of keys.entries()) {
        const keyJson = groups.keys.textOf(groups.keyNumbers[at]);
        yield [{ startMs: groups.startsMs[at], key, keyJson }, groups.accumulators.stateAt(at)];
      }
    }
  }

  /** A slice counts in each window that holds it. */
  *#byWindow(kind: PaneKind, groups: Groups): Generator<readonly [startMs: number, chosen: Int32Array]> {
    const { windows } = this.node;
    for (const [startMs, listed] of Map.groupBy(groups.all(), (group) => groups.startsMs[group])) {
      const chosen = new Int32Array(listed);
      if (!windows || kind === WHOLE) {
        yield [startMs, chosen];
        continue;
      }
      for (let atMs = windows.startOf(startMs); atMs <= startMs; atMs = nextStartOf(windows, atMs)) {
        yield [atMs, chosen];
      }
    }
  }

  #change(startMs: number, source: Groups, chosen: Int32Array): void {
    const panes = this.#panes;
    const keyJsons = Array.from(chosen, (group) => source.keys.textOf(source.keyNumbers[group]));
    if (!this.#spilled.isEmpty) {
      const recalled = this.#spilled.take(WHOLE, startMs, keyJsons.map(hashedKey).sort());
      if (recalled.length > 0) panes.add(WHOLE, startMs, recalled, recalled.all());
    }
    // Adding no group makes the pane.
    panes.add(WHOLE, startMs, source, new Int32Array());
    const pane = panes.at(WHOLE, startMs)!;
    const changed = this.#before.get(pane) ?? new Map<number, readonly [Group, Outcome]>();
    this.#before.set(pane, changed);
    const keys = keysOf(this.node, source.keys, gather(source.keyNumbers, chosen));
    const numberOf = (at: number) => pane.groupOf(panes.table.numberOfItem(source.keys, source.keyNumbers[chosen[at]]));
    const groupAt = (at: number) => ({ startMs, key: keys[at], keyJson: keyJsons[at] });
    const added: number[] = [];
    for (let at = 0; at < chosen.length; at++) {
      const number = numberOf(at);
      if (number < 0) added.push(at);
      else if (!changed.has(number)) {
        const group = groupAt(at);
        const before = this.updates!.outcomeOf(group, pane.accumulators.stateAt(number));
        changed.set(number, [group, before]);
        this.changedBytes += 2 * BYTES_A_ROW * before.rows.length;
      }
    }
    panes.add(WHOLE, startMs, source, chosen);
    for (const at of added) changed.set(numberOf(at), [groupAt(at), NOTHING]);
    this.changedBytes += BYTES_A_ROW * added.length;
  }
}
