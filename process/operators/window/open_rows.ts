import { lastEndOf, nextStartOf, type Windows, windowsAnEvent } from "../../api/windows.ts";
import type { Changes } from "../../formats/change_blocks.ts";
import { hashedKey } from "../../state/disk/key_text.ts";
import { type Mark, type OpenRows, PIECES_A_COMMIT } from "../step.ts";
import { type Pane, PANE_KINDS } from "./pane.ts";
import type { PaneMerger } from "./pane_merger.ts";
import type { Panes } from "./panes.ts";
import type { SpilledPanes } from "./spilled_panes.ts";

/** An open window in which something has changed. */
interface ChangedWindow {
  readonly startMs: number;
  readonly slices: readonly Pane[];
  /** The panes that count in this window alone. */
  readonly own: readonly Pane[];
}

export interface OpenWindows {
  readonly windows: Windows;
  readonly panes: Panes;
  readonly spilled: SpilledPanes;
  readonly merger: PaneMerger;
  readonly pieceBytes: number;
  /** The windows that end by this time are closed, or are being closed. */
  closedByMs(): number;
  /** Is called before groups move from disk to memory. */
  onRecall(): void;
}

/** The rows of open windows, as tables show them. */
export class OpenWindowRows implements OpenRows {
  /** While rows on disk may need marks, how far `markSpilled` has got. */
  #sweep: { kindIndex: number; afterKey: string } | undefined;

  constructor(private readonly store: OpenWindows) {}

  get hasLostMarks(): boolean {
    return this.#sweep !== undefined;
  }

  set hasLostMarks(hasLost: boolean) {
    this.#sweep = hasLost ? { kindIndex: 0, afterKey: "" } : undefined;
  }

  get changedCount(): number {
    return this.store.panes.changedCount * windowsAnEvent(this.store.windows);
  }

  has(mark: Mark): boolean {
    return this.store.panes.all().some((pane) => pane.has(mark));
  }

  markAll(marks: number): void {
    this.store.panes.markAll(marks);
  }

  markSpilled(): void {
    const { panes, spilled, pieceBytes, onRecall } = this.store;
    onRecall();
    for (const sweep = this.#sweep!; sweep.kindIndex < PANE_KINDS.length; sweep.kindIndex++, sweep.afterKey = "") {
      const next = spilled.takeNext(PANE_KINDS[sweep.kindIndex], sweep.afterKey, pieceBytes / 4);
      if (!next) continue;
      sweep.afterKey = next.lastKey;
      return panes.add(PANE_KINDS[sweep.kindIndex], next.groups.startsMs[0], next.groups, next.groups.all());
    }
    this.#sweep = undefined;
  }

  /**
   * Windows that end in the same slice are made from the latest to the earliest, each from the one after it. So a key's
   * open hopping windows cost one merge for each slice, and not one for each slice of each window.
   */
  *take(mark: Mark): Generator<Changes> {
    const { windows, panes, spilled, merger, pieceBytes } = this.store;
    const marked = panes.takeMarked(mark, PIECES_A_COMMIT * pieceBytes / windowsAnEvent(windows));
    if (!spilled.isEmpty) this.#recall(marked);
    const runs = Map.groupBy(this.#windowsOf([...marked.keys()]), (window) => window.slices.at(-1) ?? window);
    for (const run of runs.values()) {
      const used = [...run[0].slices, ...run.flatMap(({ own }) => own)];
      merger.begin(panes.table.keys, used.flatMap((pane) => marked.get(pane) ?? []));
      let mergedCount = 0;
      for (const { startMs, slices, own } of run.toReversed()) {
        while (mergedCount < slices.length) merger.add(slices.at(-++mergedCount)!);
        const restore = own.length > 0 ? merger.save() : undefined;
        for (const pane of own) merger.add(pane);
        yield { kind: "open", ...merger.rowsFor(startMs, windows.endOf(startMs)) };
        restore?.();
      }
    }
  }

  /** Brings back from disk what the keys have in any window that is about to be shown. */
  #recall(marked: ReadonlyMap<Pane, readonly number[]>): void {
    const { windows, panes, spilled, onRecall } = this.store;
    // The sweep looks only at the disk, so it would pass over a group that came back unmarked.
    const addition = this.hasLostMarks ? "changes" : "from disk";
    const spans: { fromMs: number; toMs: number; panes: Pane[] }[] = [];
    const firstStartOf = ({ kind, startMs }: Pane) => kind === "slices" ? windows.startOf(startMs) : startMs;
    for (const pane of [...marked.keys()].sort((a, b) => firstStartOf(a) - firstStartOf(b))) {
      if (!(firstStartOf(pane) < spans.at(-1)?.toMs!)) {
        spans.push({ fromMs: firstStartOf(pane), toMs: -Infinity, panes: [] });
      }
      const span = spans.at(-1)!;
      span.toMs = Math.max(span.toMs, lastEndOf(windows, pane.startMs));
      span.panes.push(pane);
    }
    for (const span of spans) {
      const found = PANE_KINDS.flatMap((kind) =>
        spilled.startsWithin(kind, span.fromMs, span.toMs).map((startMs) => ({ kind, startMs }))
      );
      if (found.length === 0) continue;
      onRecall();
      const keys = new Set(span.panes.flatMap((pane) => marked.get(pane)!));
      const hashedKeys = Array.from(keys, (key) => hashedKey(panes.table.keys.textOf(key))).sort();
      for (const { kind, startMs } of found) {
        const groups = spilled.take(kind, startMs, hashedKeys);
        if (groups.length > 0) panes.add(kind, startMs, groups, groups.all(), addition);
      }
    }
  }

  /** In order of time. */
  #windowsOf(changed: readonly Pane[]): ChangedWindow[] {
    const { windows, panes, closedByMs } = this.store;
    const starts = new Set<number>();
    for (const { kind, startMs } of changed) {
      const firstMs = kind === "slices" ? windows.startOf(startMs) : startMs;
      for (let atMs = firstMs; atMs <= startMs; atMs = nextStartOf(windows, atMs)) {
        if (windows.endOf(atMs) > closedByMs()) starts.add(atMs);
      }
    }
    return [...starts].sort((a, b) => a - b).map((startMs) => ({
      startMs,
      slices: panes.within("slices", startMs, windows.endOf(startMs)),
      own: [panes.at("on time", startMs), panes.at("late", startMs)].filter((pane) => pane !== undefined),
    }));
  }
}
