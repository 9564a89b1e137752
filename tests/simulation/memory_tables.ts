import { FencedError } from "../../log/mod.ts";
import { rowChangesOf } from "../../process/formats/change_blocks.ts";
import { amended, presentRow, rowIdOf, visibleColumns, visibleValues } from "../../process/formats/row_change.ts";

/** One table and its offsets, as the Postgres sink keeps them. */
export class MemoryTable {
  rows = new Map();
  offsets = new Map();

  constructor(shape) {
    this.shape = shape;
  }

  visibleRows() {
    return [...this.rows.values()].map((row) => presentRow(visibleColumns(this.shape), visibleValues(this.shape, row)));
  }

  /** Returns a way back to what it holds now. */
  backUp() {
    const saved = { rows: new Map(this.rows), offsets: new Map(this.offsets) };
    return () => Object.assign(this, saved);
  }

  apply(changes) {
    for (const change of changes) {
      const [kind, startMs, key] = change;
      const id = kind === "insert" ? this.rows.size : rowIdOf(startMs, key);
      const stored = kind === "amend" && this.rows.get(id);
      if (kind === "drop") this.rows.delete(id);
      else this.rows.set(id, stored ? amended(this.shape, change, stored[3], stored[4]) : change);
    }
  }
}

/** A `TableStore` that is reached through `call`. */
export function tableStore(tables, call) {
  return {
    open: ({ name }, partition, beginning) =>
      call("table open", () => {
        const { offsets } = tables.get(name);
        if (!offsets.has(partition)) offsets.set(partition, beginning);
        return offsets.get(partition);
      }),
    commit: ({ table: { name }, partition, changes, closed = [], corrections = [], from, to }) =>
      call("table commit", () => {
        const table = tables.get(name);
        if (table.offsets.get(partition).offset !== from.offset) throw new FencedError(`table partition ${partition}`);
        table.offsets.set(partition, to);
        table.apply([...changes, ...closed.flatMap((rows) => rowChangesOf(table.shape, rows)), ...corrections]);
      }),
  };
}
