import type { Reducer } from "../../aggregates/reducers.ts";
import { KEY_GROUPS } from "../../state/disk/key_text.ts";
import { PANE_KINDS, type PaneKind, paneSpanOf } from "./pane.ts";
import { DiskPaneReader, MemoryPaneReader, type PaneReader } from "./pane_readers.ts";
import { Panes } from "./panes.ts";
import type { SpilledPanes } from "./spilled_panes.ts";

/** Gives the groups of a window that is large, or is partly on disk, some key groups at a time. Its panes must not change. */
export class WindowPieces {
  readonly #readers: { readonly kind: PaneKind; readonly reader: PaneReader }[] = [];

  constructor(
    private readonly reducer: Reducer,
    panes: Panes,
    spilled: SpilledPanes,
    private readonly startMs: number,
    endMs: number,
    fromKeyGroup: number,
  ) {
    for (const kind of PANE_KINDS) {
      const span = paneSpanOf(kind, startMs, endMs);
      const readers = [
        ...spilled.startsWithin(kind, ...span)
          .map((startMs) => new DiskPaneReader(spilled.cursor(kind, startMs, fromKeyGroup), reducer)),
        ...panes.within(kind, ...span).map((pane) => new MemoryPaneReader(pane, panes.table, fromKeyGroup)),
      ];
      for (const reader of readers) this.#readers.push({ kind: kind === "late" ? kind : "on time", reader });
    }
  }

  /** The lowest that has not been given. It is `KEY_GROUPS` at the end. */
  get keyGroup(): number {
    return this.#readers.reduce((lowest, { reader }) => Math.min(lowest, reader.keyGroup), KEY_GROUPS);
  }

  /** The next piece, as if the window had no other keys. */
  take(maxBytes: number): Panes {
    for (let sizeBytes = 0, keyGroup; sizeBytes < maxBytes && (keyGroup = this.keyGroup) < KEY_GROUPS;) {
      for (const { reader } of this.#readers) if (reader.keyGroup === keyGroup) sizeBytes += reader.readKeyGroup();
    }
    const piece = new Panes(this.reducer);
    for (const { kind, reader } of this.#readers) {
      const { groups, chosen } = reader.take();
      if (chosen.length > 0) piece.add(kind, this.startMs, groups, chosen);
    }
    return piece;
  }
}
