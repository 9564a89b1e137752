import { FencedError } from "../../log/mod.ts";
import {
  mergeAccumulators,
  presentRow,
  rowIdOf,
  visibleColumns,
  visibleValues,
} from "../../process/contract/window_row.ts";

/** One table and its offsets, as the Postgres sink keeps them. */
export class MemoryTable {
  rows = new Map();
  offsets = new Map();

  constructor(node) {
    this.node = node;
  }

  visibleRows() {
    return [...this.rows.values()].map((row) => presentRow(visibleColumns(this.node), visibleValues(this.node, row)));
  }

  apply(rows, changes) {
    for (const [kind, startMs, key, values] of changes) {
      const stored = kind === "amend" && rows.get(rowIdOf(startMs, key));
      rows.set(rowIdOf(startMs, key), [
        kind,
        startMs,
        key,
        stored ? mergeAccumulators(this.node, stored[3], values) : values,
      ]);
    }
  }

  /** A `TableStore` that is reached through `call`. */
  store(call) {
    return {
      open: (_, partition, beginning) =>
        call("table open", () => {
          if (!this.offsets.has(partition)) this.offsets.set(partition, beginning);
          return this.offsets.get(partition);
        }),
      commit: ({ partition, changes, from, to }) =>
        call("table commit", () => {
          if (this.offsets.get(partition).offset !== from.offset) throw new FencedError(`table partition ${partition}`);
          this.offsets.set(partition, to);
          this.apply(this.rows, changes);
        }),
    };
  }
}
