/** A step with state has two halves: a shuffler in each task that makes its input, and an operator for each share of keys. */
import type { EncodedEntry, Message, StatePart } from "../../log/mod.ts";
import type { Row } from "../api/columns.ts";
import type { RowNode, StepNode } from "../api/graph.ts";
import type { Batch } from "../columns/batch.ts";
import type { Rejection } from "../decode/event.ts";
import type { Changes } from "../formats/change_blocks.ts";
import type { Received, RowChange } from "../formats/row_change.ts";
import type { DiskState } from "../state/disk/disk_state.ts";
import type { Branch, Update } from "./flow.ts";

/** A task's watermark, and how many tasks it knows its stage to have. */
export interface WatermarkReport {
  readonly stage: string;
  readonly partition: number;
  readonly partitions: number;
  readonly timeMs: number;
}

/** What a step's input topic holds. The watermark applies after the entries. */
export type StepMessage = Message<
  Received & { readonly watermark?: WatermarkReport; readonly isCatchingUp?: boolean },
  unknown
>;

export interface Shuffler {
  readonly branches: readonly Branch[];
  readonly isFull: boolean;
  /** Of a step that keeps a table: it is given the tombstones of the sources that `input` follows from. */
  readonly tombstones?: { readonly input: RowNode; add(key: Uint8Array, timeMs: number): Rejection | void };
  /** Gives what has been added since the last call, for each of the tasks that own the keys. */
  take(ownerCount: number): EncodedEntry[][];
  /** As much of a watermark as can matter to the step. Only a change in that is sent. */
  coarsen(watermarkMs: number): number;
}

export interface Operator<Entry = unknown> extends StatePart {
  /** An estimate of the memory that it takes. Its snapshots and changes are of that part alone, and not of its maps on disk. */
  readonly sizeBytes: number;
  /** The size of the changes that it has yet to give, where those can be far larger than the input that caused them. */
  readonly changedBytes?: number;
  /** A row that it gives from now on has at least this time, unless it is late. */
  readonly watermarkMs: number;
  /** Only a step whose tables show rows before they are final has these. */
  readonly openRows?: OpenRows;
  /** What it stores under names of their own, which an older release passes over. */
  readonly furtherState?: Readonly<Record<string, StatePart>>;
  /** Takes a message's entries, and returns how many rows those held. */
  accept(entries: readonly Entry[]): number;
  /** It may stop short, so that what it has given is committed before it is called again. */
  advance(inputWatermarkMs: number): "unfinished" | void;
  /** Of an updating step: gives the rows that have changed. This comes before each commit and each spill. */
  giveUpdates?(): void;
  /** Of an updating step that has been spilled: gives all of its rows. It yields between pieces of the work. */
  giveAll?(): Iterable<void>;
  /** Moves all that it has in memory to its maps on disk. It yields between pieces of the work. */
  spill(): Iterable<void>;
  /** Lowers its watermark, unless that is low enough. It must then be stored as a snapshot. It may be spilled where it yields. */
  rewind(rewinding: Rewinding): Iterable<void> | void;
}

export interface Rewinding {
  /** The new watermark of the step's inputs. */
  readonly watermarkMs: number;
  /** The event time that the sources have gone back to. */
  readonly eventTimeMs: number;
  readonly nowMs: number;
  /** Those in the step's table that end after that watermark. */
  readonly closedRows: readonly RowChange[];
}

/** A row has this mark while the tables lack its latest results. */
export const NEW_RESULTS = 1;
/** A row has this mark while the tables may lack its latest accumulators. */
export const NEW_STATE = 2;
export type Mark = typeof NEW_RESULTS | typeof NEW_STATE;

/** The open rows of one commit, or the state that it touches, may take this many times the memory of a piece. */
export const PIECES_A_COMMIT = 4;

export interface OpenRows {
  /** An estimate from above of how many rows have new results. */
  readonly changedCount: number;
  /** A row loses its marks when it is spilled. Whoever needs those sets this, and `markSpilled` then begins anew. */
  hasLostMarks: boolean;
  has(mark: Mark): boolean;
  /** Gives rows that have the mark, as many as suit one commit, and takes it from them. Those with new state lose both marks. */
  take(mark: Mark): Iterable<Changes>;
  /** Gives every row in memory these marks, and no others. */
  markAll(marks: number): void;
  /** Brings the next rows back from disk, with both marks. It clears `hasLostMarks` once it has been through them all. */
  markSpilled(): void;
}

export interface OperatorListener {
  /** Is given a row that is final, the operator's watermark before it, and its order or 0. It is left out where nothing reads those. */
  onRow?(row: Row, timeMs: number, watermarkMs: number, order: number): void;
  /** As `onRow`, for many rows. */
  onBatch?(batch: Batch, watermarkMs: number): void;
  /** Is given an updating step's rows. Where it is left out, only `giveAll` gives any, through `onAllRows`. */
  onUpdate?(batch: Batch, update: Update): void;
  onAllRows?(batch: Batch, update: Update): void;
  /** Is told of a late event that `dedupe` has passed on, though it may be a repeat. */
  onUnjudged?(): void;
  /** Is given what the tables of an aggregating step must hear. It must be done with the groups when it returns. */
  onChanges?(changes: Changes): void;
  /** Is given what a user's function has failed on. */
  onRejected(row: Row, rejection: Rejection): void;
}

/** Which of a step's tasks this is, and what the rest of the pipeline asks of it. */
export interface TaskPlace {
  readonly partition: number;
  readonly partitions: number;
  /** How long an updating step keeps a window after its end. By default it is for ever. */
  readonly keptMs?: number;
}

/** All that is special to running one kind of step. */
export interface StepKind<Node extends StepNode> {
  /** `pieceBytes` is the memory that the budget allows one piece of work. */
  createShuffler(node: Node, pieceBytes: number): Shuffler;
  createOperator(node: Node, listener: OperatorListener, disk: DiskState, place: TaskPlace): Operator;
  /** Whether its rows over parts of the input can be merged into those over all of it, so a replay need not hold all. */
  readonly hasMergeableRows: boolean;
  /** The watermark that a replay gives it in the end, if the running step's own watermark stands at `watermarkMs`. */
  lastWatermarkMs(node: Node, watermarkMs: number): number;
}
