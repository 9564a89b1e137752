import { Block } from "../../../log/mod.ts";
import { assert } from "../../../support/assert.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { nextStartOf, type Windows, windowsAnEvent } from "../../api/windows.ts";
import { decodeGroups, type Groups, groupsOf } from "../../formats/groups.ts";
import { NO_TIME } from "../../formats/progress.ts";
import { type Cut, cutPart } from "../../state/cut.ts";
import type { DiskState } from "../../state/disk/disk_state.ts";
import { hashedKey, KEY_GROUPS } from "../../state/disk/key_text.ts";
import { Journal } from "../grouping/journal.ts";
import { giveFinal, giveResults } from "../grouping/results.ts";
import type { OpenRows, Operator, OperatorListener, Rewinding, TaskPlace } from "../step.ts";
import { groupsInPack, type Pack } from "./format_1.ts";
import { OpenWindowRows } from "./open_rows.ts";
import { PANE_KINDS, type PaneKind, paneSpanOf } from "./pane.ts";
import { PaneMerger } from "./pane_merger.ts";
import { Panes } from "./panes.ts";
import { ownOpenRows, ownRows, ownsGroup, settledWindow } from "./shared_groups.ts";
import { SpilledPanes } from "./spilled_panes.ts";
import { WindowPieces } from "./window_pieces.ts";

/** What a closed row takes until it is committed, beside its accumulators. */
const BYTES_A_ROW = 140;

/** The open windows of one task's keys. A stored entry is a block of groups, or a watermark, which drops what it closed. */
export class WindowStore implements Operator<Block | Pack> {
  watermarkMs = NO_TIME;
  readonly openRows: OpenRows | undefined;
  readonly furtherState = { cut: cutPart(() => this.#cut, (cut) => this.#cut = cut) };
  readonly #panes: Panes;
  readonly #spilled: SpilledPanes;
  readonly #merger: PaneMerger;
  readonly #journal = new Journal();
  readonly #pieceBytes: number;
  /** Its time is the start of the window that is partly closed. */
  #cut: Cut | undefined;
  /** The rest of that window. It is made anew whenever groups have moved between memory and disk. */
  #pieces: WindowPieces | undefined;

  constructor(
    private readonly node: AggregateNode,
    private readonly listener: OperatorListener,
    disk: DiskState,
    private readonly place: TaskPlace,
  ) {
    const { reducer, windows } = node;
    const panes = this.#panes = new Panes(reducer);
    const spilled = this.#spilled = new SpilledPanes(reducer, disk);
    const merger = this.#merger = new PaneMerger(reducer);
    const pieceBytes = this.#pieceBytes = disk.pieceBytes;
    const closedByMs = () => this.#cut ? windows!.endOf(this.#cut.timeMs) : this.watermarkMs;
    const onRecall = () => this.#pieces = undefined;
    this.openRows = windows &&
      ownOpenRows(
        node,
        place,
        new OpenWindowRows({ windows, panes, spilled, merger, pieceBytes, closedByMs, onRecall }),
      );
  }

  get sizeBytes(): number {
    return this.#panes.sizeBytes;
  }

  get snapshotBytes(): number {
    return this.#panes.snapshotBytes;
  }

  accept(entries: readonly (Block | Pack)[]): number {
    const { node, node: { reducer, windows }, listener } = this;
    const blocks = entries.flatMap((entry) =>
      entry instanceof Block
        ? entry
        : groupsInPack(entry, reducer).flatMap(({ kind, groups }) => groups.toBlocks(kind, groups.all()))
    );
    let rowCount = 0;
    for (const block of blocks) {
      const { kind, groups } = decodeGroups<PaneKind>(block, reducer);
      rowCount += groups.length;
      const amend = (chosen: Int32Array) =>
        giveFinal(node, listener, ownRows(node, this.place, { kind: "amend", groups, chosen }));
      // A step without windows holds nothing here: all of its rows live in its tables, as those of closed windows do.
      if (!windows) amend(groups.all());
      else if (this.#add(windows, kind, groups, amend)) this.#journal.addBlock(block);
    }
    return rowCount;
  }

  advance(watermarkMs: number): "unfinished" | void {
    const { windows } = this.node;
    const previousMs = this.watermarkMs;
    if (watermarkMs <= previousMs) return;
    for (let workBytes = 0, hasCut = false; windows;) {
      const startMs = this.#firstOpenStartMs(windows);
      if (startMs === Infinity || windows.endOf(startMs) > watermarkMs) break;
      if (workBytes >= this.#pieceBytes || hasCut) {
        this.#journal.addWatermark(this.watermarkMs);
        return "unfinished";
      }
      const endMs = windows.endOf(startMs);
      workBytes += this.#close(this.#nextPieceOf(startMs, endMs), startMs, endMs, previousMs);
      hasCut = this.#cut !== undefined;
      if (!hasCut) this.#moveTo(endMs);
    }
    this.#moveTo(watermarkMs);
    this.#journal.addWatermark(watermarkMs);
  }

  *spill(): Generator<void> {
    const panes = this.#panes;
    this.#pieces = undefined;
    for (const pane of panes.all()) yield* this.#spilled.add(pane, panes.table);
    panes.clear();
    this.#merger.clear();
  }

  /** A window that opens again takes its row as late events: those count in the tables, and are not sent on a second time. */
  *rewind({ watermarkMs, closedRows }: Rewinding): Generator<void> {
    const { windows, reducer } = this.node;
    const panes = this.#panes;
    if (!windows || watermarkMs >= this.watermarkMs) return;
    // A slice that is held for an open window is in the rows of its closed windows already.
    const giveToOpenWindows = (slice: Groups) => {
      let atMs = windows.startOf(Math.max(slice.startsMs[0], this.watermarkMs));
      for (; atMs <= slice.startsMs[0]; atMs = nextStartOf(windows, atMs)) {
        panes.add("on time", atMs, slice, slice.all());
      }
    };
    panes.takeSlices().forEach(giveToOpenWindows);
    const maxChars = this.#pieceBytes / 4 / windowsAnEvent(windows);
    for (
      let next: ReturnType<SpilledPanes["takeNext"]>;
      (next = this.#spilled.takeNext("slices", next?.lastKey ?? "", maxChars));
    ) {
      yield giveToOpenWindows(next.groups);
    }
    const reopened = closedRows.filter(([, startMs]) => windows.endOf(startMs) <= this.watermarkMs);
    const groups = groupsOf(
      reopened.map(([, startMs, key, state]) => ({ startMs, endMs: NO_TIME, key, state })),
      reducer,
    );
    for (const { startMs, chosen } of byPane(groups)) {
      const needed = reducer.settle ? chosen : chosen.filter((group) => ownsGroup(this.place, groups, group));
      if (needed.length > 0) panes.add("late", startMs, groups, needed);
    }
    this.watermarkMs = watermarkMs;
  }

  /** The watermark comes last, so that no slice is taken for a late one. */
  *snapshot(): Generator<Block | number> {
    yield* this.#panes.snapshot();
    yield this.watermarkMs;
  }

  takeChanges(): (Block | number)[] {
    return this.#journal.take();
  }

  restore(entry: Block | Pack | number): void {
    const { reducer, windows } = this.node;
    if (typeof entry === "number") this.#moveTo(entry);
    else if (entry instanceof Block) {
      const { kind, groups } = decodeGroups<PaneKind>(entry, reducer);
      this.#add(windows!, kind, groups, () => {});
    } else {
      for (const { kind, groups } of groupsInPack(entry, reducer)) {
        if (groups.length === 0) continue;
        this.#spilled.take(kind, entry[0], Array.from(groups.all(), (group) => hashedKey(groups.keys.textOf(group))));
        this.#panes.add(kind, entry[0], groups, groups.all(), "whole");
      }
    }
  }

  /**
   * Whatever comes for a window that is closed here is a correction, however its source task judged it. Returns whether
   * anything was kept.
   */
  #add(windows: Windows, kind: PaneKind, groups: Groups, amend: (chosen: Int32Array) => void): boolean {
    let isKept = false;
    for (const { startMs, lateToMs, chosen } of byPane(groups)) {
      const keep = (kind: PaneKind, startMs: number) => {
        this.#panes.add(kind, startMs, groups, chosen);
        isKept = true;
      };
      let atMs = kind === "slices" ? windows.startOf(startMs) : startMs;
      for (; atMs <= startMs && windows.endOf(atMs) <= this.watermarkMs; atMs = nextStartOf(windows, atMs)) {
        for (const group of chosen) {
          groups.startsMs[group] = atMs;
          groups.endsMs[group] = windows.endOf(atMs);
        }
        amend(chosen);
      }
      if (atMs > startMs) continue;
      if (windows.endOf(atMs) > lateToMs) keep(kind, startMs);
      else {
        for (; atMs <= startMs; atMs = nextStartOf(windows, atMs)) {
          keep(windows.endOf(atMs) <= lateToMs ? "late" : "on time", atMs);
        }
      }
    }
    return isKept;
  }

  /** Of the windows that have had an event. */
  #firstOpenStartMs(windows: Windows): number {
    const firstStartMs = (kind: PaneKind) =>
      Math.min(this.#panes.first(kind)?.startMs ?? Infinity, this.#spilled.firstStartMs(kind));
    const sliceMs = firstStartMs("slices");
    return Math.min(
      sliceMs < Infinity ? windows.startOf(Math.max(sliceMs, this.watermarkMs)) : Infinity,
      firstStartMs("on time"),
      firstStartMs("late"),
    );
  }

  /** The panes of a window, or of as many of its keys as suit one commit. In that case it leaves a cut. */
  #nextPieceOf(startMs: number, endMs: number): Panes {
    const { reducer } = this.node;
    const panes = this.#panes;
    // Rows that depend on one another have to close together.
    const maxBytes = reducer.settle ? Infinity : this.#pieceBytes;
    if (!this.#cut && this.#spilled.isEmpty) {
      const own = PANE_KINDS.flatMap((kind) => panes.within(kind, ...paneSpanOf(kind, startMs, endMs)));
      const groupCount = own.reduce((sum, { size }) => sum + size, 0);
      const groupBytes = own.reduce((sum, { groupBytes }) => sum + groupBytes, 0);
      if (groupBytes * Math.min(1, panes.table.size / groupCount) <= 2 * maxBytes) return panes;
    }
    const pieces = this.#pieces ??= new WindowPieces(
      reducer,
      panes,
      this.#spilled,
      startMs,
      endMs,
      this.#cut?.keyGroup ?? 0,
    );
    const piece = pieces.take(maxBytes);
    this.#cut = pieces.keyGroup < KEY_GROUPS ? { timeMs: startMs, keyGroup: pieces.keyGroup } : undefined;
    return piece;
  }

  /** Tables get the late events too, and all else only those that were on time. Returns the size of the rows. */
  #close(panes: Panes, startMs: number, endMs: number, previousMs: number): number {
    const { node, listener, place } = this;
    const merger = this.#merger;
    assert(endMs > this.watermarkMs, "a window closes once");
    merger.begin(panes.table.keys);
    for (const pane of [...panes.within("slices", startMs, endMs), panes.at("on time", startMs)]) {
      if (pane) merger.add(pane);
    }
    const onTime = merger.rowsFor(startMs, endMs);
    if (listener.onBatch) {
      const { groups, chosen } = ownRows(node, place, settledWindow(node, onTime, endMs));
      giveResults(node, listener, groups, chosen, previousMs);
    }
    const late = panes.at("late", startMs);
    if (late) merger.add(late);
    const whole = late ? merger.rowsFor(startMs, endMs) : onTime;
    giveFinal(node, listener, ownRows(node, place, { kind: "closed", ...whole }));
    return BYTES_A_ROW * whole.chosen.length + whole.groups.accumulators.sizeBytes(whole.chosen.length);
  }

  #moveTo(watermarkMs: number): void {
    if (watermarkMs <= this.watermarkMs) return;
    this.watermarkMs = watermarkMs;
    this.#cut = this.#pieces = undefined;
    const openFromMs = watermarkMs === Infinity ? Infinity : this.node.windows?.startOf(watermarkMs) ?? NO_TIME;
    this.#panes.dropBefore(openFromMs);
    this.#spilled.dropBefore(openFromMs);
  }
}

/** Sorts a block's groups by the pane that they are for. */
function byPane({ length, startsMs, endsMs }: Groups): { startMs: number; lateToMs: number; chosen: Int32Array }[] {
  const lists = new Map<number | string, number[]>();
  let list: number[] = [];
  for (let group = 0; group < length; group++) {
    if (group === 0 || startsMs[group] !== startsMs[group - 1] || endsMs[group] !== endsMs[group - 1]) {
      const id = endsMs[group] === NO_TIME ? startsMs[group] : `${startsMs[group]} ${endsMs[group]}`;
      list = lists.get(id) ?? [];
      if (list.length === 0) lists.set(id, list);
    }
    list.push(group);
  }
  return Array.from(
    lists.values(),
    (list) => ({ startMs: startsMs[list[0]], lateToMs: endsMs[list[0]], chosen: new Int32Array(list) }),
  );
}
