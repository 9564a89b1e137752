import type { StoredOffset } from "../../log/mod.ts";
import type { Changes } from "../../process/formats/change_blocks.ts";
import type { RowChange } from "../../process/formats/row_change.ts";
import type { TablePlan } from "../../process/plan/plan.ts";

export interface RefusedRow {
  readonly row: RowChange;
  readonly reason: string;
}

/** The three are applied in this order, and each has at most one change for a row. */
export interface TableChanges {
  readonly changes: readonly RowChange[];
  readonly closed?: readonly Changes[];
  readonly corrections?: readonly RowChange[];
}

export interface TableCommit extends TableChanges {
  readonly table: TablePlan;
  readonly partition: number;
  readonly from: StoredOffset;
  readonly to: StoredOffset;
  /** Awaited before the commit, so that a refused row is never lost. A crash in between can report it twice. */
  onRefused(rows: readonly RefusedRow[]): Promise<void>;
}

/** A database that keeps rows together with the offsets that they came from. */
export interface TableStore {
  /** Creates the table when it is missing. Returns the partition's stored offset, which is `beginning` at first. */
  open(table: TablePlan, partition: number, beginning: StoredOffset): Promise<StoredOffset>;
  /** All or nothing. Throws `FencedError` unless the stored offset is still `from`, which is what stops a zombie. */
  commit(commit: TableCommit): Promise<void>;
  /** Makes or updates the table's views. Returns why one could not be, as when it reads a table that is not there yet. */
  keepViews(table: TablePlan): Promise<string | undefined>;
  /** Deletes a few of the rows that are past the table's retention. Returns whether there may be more. */
  deleteExpired(table: TablePlan): Promise<boolean>;
}
