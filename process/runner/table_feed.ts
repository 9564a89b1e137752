import { type Block, envelop, type NewRecord, stateCell, type StatePart } from "../../log/mod.ts";
import type { AggregateNode } from "../api/graph.ts";
import { briefChangeBlocks, changeBlocks, type Changes } from "../formats/change_blocks.ts";
import type { Received } from "../formats/row_change.ts";
import { NEW_RESULTS, NEW_STATE, type OpenRows } from "../operators/step.ts";

/** During a backlog open rows wait, as most of them are about to close: until none has closed for a while, or at most so long. */
const MAX_WAIT_FOR_CLOSING_MS = 5000;
const MAX_HOLD_MS = 30_000;
const MAX_HELD_ROWS = 250_000;
/** Large accumulators of open rows go out this often. Only their results are urgent. */
const LARGE_STATE_INTERVAL_MS = 15_000;

/** Among the stored marks, this says that the rows on disk may need marks too. */
const ALSO_ON_DISK = 4;

/** Decides when the tables of an aggregating step hear of its open rows, and holds all that they are to hear next. */
export class TableFeed {
  /** It stores the marks that some rows may have. Whoever restores gives those to all rows. */
  readonly state: StatePart<number> = stateCell(() => this.#owedMarks, (marks) => this.#restoredMarks = marks);
  /** The size of the blocks that are waiting. */
  heldBytes = 0;
  /** By partition. */
  #blocks = new Map<number, Block[]>();
  #rowCount = 0;
  #restoredMarks: number | undefined = 0;
  #heldSinceMs: number | undefined;
  #hasClosedRows = false;
  #closedAtMs = -Infinity;
  #stateDueMs = Infinity;
  #isReleasing = false;
  #hasSpilledInRestore = false;

  constructor(
    private readonly node: AggregateNode,
    private readonly openRows: () => OpenRows | undefined,
    private readonly split: (changes: Changes) => Iterable<readonly [partition: number, Changes]>,
  ) {}

  get isFull(): boolean {
    return this.#changedCount >= MAX_HELD_ROWS;
  }

  /** Whether the last commit left out the results of some open rows. */
  get isHoldingBack(): boolean {
    return this.#heldSinceMs !== undefined || this.#hasLostMarks;
  }

  /** When it has something to write even with no more input, on the monotonic clock. */
  get dueMs(): number {
    return this.#hasLostMarks ? -Infinity : this.#heldSinceMs ?? this.#stateDueMs;
  }

  /** This must be called before the operator takes anything. Only the first call does something. */
  endRestore(): void {
    if (this.#restoredMarks === undefined) return;
    const marks = this.#owedMarks;
    const rows = this.openRows();
    this.#restoredMarks = undefined;
    if (!rows) return;
    rows.markAll(marks & ~ALSO_ON_DISK);
    rows.hasLostMarks = (marks & ALSO_ON_DISK) !== 0;
    if (marks !== 0) this.#stateDueMs = -Infinity;
  }

  /** Has the next commit send all that the tables lack of the rows in memory. Returns whether they lack anything. */
  release(): boolean {
    return this.#isReleasing = this.#owesRowsInMemory;
  }

  /** This must be called before the operator spills. */
  noteSpill(): void {
    if (this.#restoredMarks !== undefined) this.#hasSpilledInRestore = true;
    else if (this.#owesRowsInMemory) this.openRows()!.hasLostMarks = true;
  }

  add(changes: Changes, blocksOf: (changes: Changes) => Block[] = changeBlocks): void {
    this.#hasClosedRows ||= changes.kind === "closed";
    this.#rowCount += changes.chosen.length;
    for (const [partition, some] of this.split(changes)) {
      for (const block of blocksOf(some)) {
        if (!this.#blocks.has(partition)) this.#blocks.set(partition, []);
        this.#blocks.get(partition)!.push(block);
        this.heldBytes += block.packed.length;
      }
    }
  }

  take(
    received: Received,
    isInBacklog: boolean,
    monotonicMs: number,
  ): { records: [partition: number, NewRecord][]; rowCount: number } {
    if (this.#hasLostMarks && !this.#isReleasing && this.#changedCount === 0) this.openRows()!.markSpilled();
    this.#heldSinceMs = this.#changedCount > 0 ? this.#heldSinceMs ?? monotonicMs : undefined;
    if (this.#hasClosedRows) this.#closedAtMs = monotonicMs;
    this.#hasClosedRows = false;
    if (!isInBacklog || !this.#mayWaitAt(monotonicMs)) this.#addOpenRows(monotonicMs);
    this.#isReleasing = false;
    const records = [...this.#blocks].flatMap(([partition, blocks]) =>
      envelop(received, blocks).map((record): [number, NewRecord] => [partition, record])
    );
    const taken = { records, rowCount: this.#rowCount };
    this.#blocks.clear();
    this.heldBytes = this.#rowCount = 0;
    return taken;
  }

  get #changedCount(): number {
    return this.openRows()?.changedCount ?? 0;
  }

  get #owesRowsInMemory(): boolean {
    return this.#changedCount > 0 || this.#stateDueMs < Infinity;
  }

  get #hasLostMarks(): boolean {
    return this.openRows()?.hasLostMarks ?? false;
  }

  get #owedMarks(): number {
    if (this.#restoredMarks !== undefined) {
      return this.#restoredMarks | (this.#restoredMarks !== 0 && this.#hasSpilledInRestore ? ALSO_ON_DISK : 0);
    }
    if (this.#hasLostMarks) return NEW_RESULTS | NEW_STATE | ALSO_ON_DISK;
    return this.isHoldingBack ? NEW_RESULTS | NEW_STATE : this.#stateDueMs < Infinity ? NEW_STATE : 0;
  }

  #mayWaitAt(monotonicMs: number): boolean {
    const heldSinceMs = this.#heldSinceMs;
    if (this.#isReleasing || this.#hasLostMarks) return false;
    return heldSinceMs !== undefined && !this.isFull && monotonicMs - heldSinceMs < MAX_HOLD_MS &&
      monotonicMs - Math.max(heldSinceMs, this.#closedAtMs) < MAX_WAIT_FOR_CLOSING_MS;
  }

  #addOpenRows(monotonicMs: number): void {
    const rows = this.openRows();
    if (this.#stateDueMs <= monotonicMs || (this.#isReleasing && this.#stateDueMs < Infinity)) {
      for (const changes of rows?.take(NEW_STATE) ?? []) this.add(changes);
      this.#stateDueMs = rows?.has(NEW_STATE) ? monotonicMs : Infinity;
    }
    const briefBlocksOf = (changes: Changes) => {
      const { blocks, isWhole } = briefChangeBlocks(this.node, changes);
      if (!isWhole) this.#stateDueMs = Math.min(this.#stateDueMs, monotonicMs + LARGE_STATE_INTERVAL_MS);
      return blocks;
    };
    for (const changes of this.#changedCount > 0 ? rows!.take(NEW_RESULTS) : []) this.add(changes, briefBlocksOf);
    // Rows that did not fit in this commit are overdue for the next.
    this.#heldSinceMs = this.#changedCount > 0 ? monotonicMs - MAX_HOLD_MS : undefined;
  }
}
