import type { RowChange } from "../formats/row_change.ts";
import type { TablePlan } from "./plan.ts";

/** The windows that begin in `[fromMs, toMs)` and have ended by `closedByMs`. Without windows, the rows of those times. */
export interface WindowRange {
  readonly fromMs: number;
  readonly toMs: number;
  readonly closedByMs: number;
}

export interface Replaced {
  readonly table: string;
  readonly rowsBefore: number;
  readonly rowsAfter: number;
  /** Recomputed rows that break one of the table's constraints. */
  readonly rowsRefused: number;
  /** Rows in range that were left alone, because their window is still open. */
  readonly rowsOpen: number;
}

/** The tables of a replay, within one transaction that the caller commits. */
export interface ReplayTarget {
  /** The table's rows before this time may have come from a different log. */
  otherLogBeforeMs(table: TablePlan): Promise<number | undefined>;
  /** Merges recomputed rows into a copy that nobody else sees. */
  stage(table: TablePlan, rows: readonly RowChange[]): Promise<void>;
  /** The sink's committed offset in each partition of the topic with that id. */
  offsetsOf(table: TablePlan, topicId: string): Promise<Map<number, number>>;
  /** Holds back the tables' sinks until the transaction ends. */
  lock(tables: readonly TablePlan[]): Promise<void>;
  replace(table: TablePlan, range: WindowRange): Promise<Replaced>;
}
