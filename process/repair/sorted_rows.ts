import { parseTypedJson, toTypedJson } from "../../support/exact_json.ts";
import type { Column, Scalar } from "../api/columns.ts";
import type { RowShape } from "../api/graph.ts";
import { isRowPerEvent } from "../api/output.ts";
import { coalesceChanges, type RowChange, visibleColumns, visibleValues } from "../formats/row_change.ts";
import { settledRows } from "../formats/settled_rows.ts";
import type { DiskMap } from "../state/disk/disk_map.ts";
import { DiskState } from "../state/disk/disk_state.ts";
import type { StateFolder } from "../state/disk/folder.ts";
import { BY_KEY, timeText } from "../state/disk/key_text.ts";
import { RunFiles } from "../state/disk/run_files.ts";
import type { StateBudget } from "../state/state_budget.ts";

const MAX_RUNS = 32;

/** Gathers any number of a table's rows on disk, and gives them in the order of their columns. Nulls come first. */
export class SortedRows implements Disposable {
  readonly #disk: DiskState;
  readonly #rows: DiskMap;
  readonly #columns: readonly Column[];

  constructor(private readonly shape: RowShape, scratch: StateFolder, { cache, pieceBytes }: StateBudget) {
    this.#disk = new DiskState(new RunFiles(scratch, cache), pieceBytes);
    this.#rows = this.#disk.map("rows", BY_KEY);
    this.#columns = visibleColumns(shape);
  }

  /** A correction is merged into the row that it is for. */
  add(changes: readonly RowChange[]): void {
    const { shape } = this;
    const rows = this.#rows;
    for (const change of changes) {
      const key = this.#sortKeyOf(change);
      const earlier = change[0] === "amend" && rows.take(key);
      rows.put(key, toTypedJson(earlier ? coalesceChanges(shape, [parseTypedJson(earlier), change])[0] : change));
    }
    if (rows.runCount > MAX_RUNS) { for (const _ of rows.compact()); }
  }

  *values(): Generator<Scalar[]> {
    const { shape } = this;
    // Rows that depend on one another are settled a window at a time.
    let together: RowChange[] = [];
    for (const cursor = this.#rows.cursor();; cursor.next()) {
      const row = cursor.key === undefined ? undefined : parseTypedJson<RowChange>(cursor.value);
      if (!shape.reducer.settle || row?.[1] !== together[0]?.[1]) {
        for (const settled of shape.reducer.settle ? settledRows(shape, together) : together) {
          yield visibleValues(shape, settled);
        }
        together = [];
      }
      if (!row) return;
      together.push(row);
    }
  }

  [Symbol.dispose](): void {
    this.#disk[Symbol.dispose]();
  }

  #sortKeyOf(change: RowChange): string {
    const { shape } = this;
    const [, startMs, key, , endMs] = change;
    const textOf = (values: readonly Scalar[]) =>
      values.map((value, index) => sortText(value, this.#columns[index])).join("");
    if (isRowPerEvent(shape) || shape.updatedBy) {
      return textOf(visibleValues(shape, change)) + timeText(++this.#rows.lastId);
    }
    // The key's JSON comes last, to tell apart those that sort alike.
    return textOf(shape.windows ? [startMs, endMs ?? shape.windows.endOf(startMs), ...key] : key) + toTypedJson(key);
  }
}

/** Text that sorts as the value does, whatever follows it, and has no control character. */
function sortText(value: Scalar, { type }: Column): string {
  if (value === null) return "0";
  if (typeof value === "string" && type !== "decimal") {
    // The space ends the text, so it and all characters before it are written as "!" and a letter.
    return `2${
      value.toWellFormed().replace(/[^"-\uffff]/g, (low) => `!${String.fromCharCode(65 + low.charCodeAt(0))}`)
    } `;
  }
  const nearest = Number(value);
  const rest = typeof value === "bigint" && Number.isFinite(nearest) ? Number(value - BigInt(nearest)) : 0;
  return `1${timeText(nearest)}${timeText(rest)}`;
}
