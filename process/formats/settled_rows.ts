import type { RowShape } from "../api/graph.ts";
import { type RowChange, rowIdOf } from "./row_change.ts";

/**
 * For a step that counts an identity in only one group of a window. It is given all rows of some windows, and returns the
 * changes that take each identity out of the rows that it has left. A row that has none left is dropped.
 */
export function settlingChanges({ reducer }: RowShape, rows: Iterable<RowChange>): RowChange[] {
  if (!reducer.settle) return [];
  const idOf = ([, startMs, key]: RowChange) => rowIdOf(startMs, key);
  return Map.groupBy(rows, ([, startMs]) => startMs).values().flatMap((window) => {
    const sorted = window.toSorted((a, b) => idOf(a) < idOf(b) ? -1 : 1);
    const states = reducer.settle!(sorted.map(([, , , state]) => state));
    return sorted.flatMap(([kind, startMs, key, state], index): RowChange[] => {
      if (states[index] === state) return [];
      return [
        states[index]
          ? [kind === "open" ? kind : "closed", startMs, key, states[index]]
          : ["drop", startMs, key, state],
      ];
    });
  }).toArray();
}

/** The rows as they are after `settlingChanges`. */
export function settledRows(shape: RowShape, rows: RowChange[]): RowChange[] {
  const changes = new Map(settlingChanges(shape, rows).map((change) => [rowIdOf(change[1], change[2]), change]));
  if (changes.size === 0) return rows;
  return rows.map((row) => changes.get(rowIdOf(row[1], row[2])) ?? row).filter(([kind]) => kind !== "drop");
}
