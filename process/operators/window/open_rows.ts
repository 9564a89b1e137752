import { nextStartOf, type Windows, windowsAnEvent } from "../../api/windows.ts";
import type { Changes } from "../../formats/change_blocks.ts";
import type { Mark, OpenRows } from "../step.ts";
import type { Pane } from "./pane.ts";
import type { PaneMerger } from "./pane_merger.ts";
import type { Panes } from "./panes.ts";

/** An open window in which something has changed. */
interface ChangedWindow {
  readonly startMs: number;
  readonly slices: readonly Pane[];
  /** The panes that count in this window alone. */
  readonly own: readonly Pane[];
}

/** The rows of open windows, as tables show them. */
export class OpenWindowRows implements OpenRows {
  constructor(
    private readonly windows: Windows,
    private readonly panes: Panes,
    private readonly merger: PaneMerger,
    private readonly watermarkMs: () => number,
  ) {}

  get changedCount(): number {
    return this.panes.changedCount * windowsAnEvent(this.windows);
  }

  markAll(marks: number): void {
    this.panes.markAll(marks);
  }

  /**
   * Windows that end in the same slice are made from the latest to the earliest, each from the one after it. So a key's
   * open hopping windows cost one merge for each slice, and not one for each slice of each window.
   */
  *take(mark: Mark): Generator<Changes> {
    const { windows, panes, merger } = this;
    const marked = new Map(
      panes.all().map((pane) => [pane, pane.takeMarked(mark)] as const).filter(([, keys]) => keys.length > 0),
    );
    panes.changedCount = 0;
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

  /** In order of time. */
  #windowsOf(changed: readonly Pane[]): ChangedWindow[] {
    const { windows, panes } = this;
    const starts = new Set<number>();
    for (const { kind, startMs } of changed) {
      const firstMs = kind === "slices" ? windows.startOf(startMs) : startMs;
      for (let atMs = firstMs; atMs <= startMs; atMs = nextStartOf(windows, atMs)) {
        if (windows.endOf(atMs) > this.watermarkMs()) starts.add(atMs);
      }
    }
    return [...starts].sort((a, b) => a - b).map((startMs) => ({
      startMs,
      slices: panes.within("slices", startMs, windows.endOf(startMs)),
      own: [panes.at("on time", startMs), panes.at("late", startMs)].filter((pane) => pane !== undefined),
    }));
  }
}
