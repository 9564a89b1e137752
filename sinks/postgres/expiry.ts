import type { TablePlan } from "../../process/plan/plan.ts";
import type { Clock } from "../../support/clock.ts";
import type { TableStore } from "./table_store.ts";

const DELAY_MS = 2000;
/** So that deleting keeps up with writing, and still lets a write go first soon. */
const MAX_TURN_MS = 250;

/** When a sink task deletes a table's old rows. Only a newer row makes one old, so an idle table costs nothing. */
export class Expiry {
  /** On the monotonic clock. */
  dueMs = Infinity;

  constructor(private readonly store: TableStore, private readonly table: TablePlan, private readonly clock: Clock) {
    // The last owner may have stopped before it was done.
    this.noteWrite();
  }

  noteWrite(): void {
    if (this.table.retentionMs !== undefined) this.dueMs = Math.min(this.dueMs, this.clock.monotonicMs() + DELAY_MS);
  }

  async deleteIfDue(): Promise<void> {
    const startMs = this.clock.monotonicMs();
    while (this.dueMs <= startMs && this.clock.monotonicMs() < startMs + MAX_TURN_MS) {
      if (!await this.store.deleteExpired(this.table)) this.dueMs = Infinity;
    }
  }
}
