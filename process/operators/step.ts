/** A step with state has two halves: a shuffler in each task that makes its input, and an operator for each share of keys. */
import type { Message, StatePart } from "../../log/mod.ts";
import type { Row } from "../api/columns.ts";
import type { Rejection } from "../decode/event.ts";
import type { Received, RowChange } from "../formats/row_change.ts";
import type { Branch } from "./flow.ts";

/** What a shuffler sends. Its key decides which operator gets it. */
export type StepEntry = readonly [unknown, key: unknown, ...unknown[]];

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
  StepEntry
>;

export interface Shuffler<Entry extends StepEntry = StepEntry> {
  readonly branches: readonly Branch[];
  readonly isFull: boolean;
  take(): Entry[];
  /** The same as JSON, by owner, for one whose entries hold many keys. */
  takeAsJson?(ownerCount: number): string[][];
  /** As much of a watermark as can matter to the step. Only a change in that is sent. */
  coarsen(watermarkMs: number): number;
}

export interface Operator<Entry extends StepEntry = StepEntry> extends StatePart {
  /** An estimate of the memory that it takes. */
  readonly sizeBytes: number;
  /** A row that it gives from now on has at least this time, unless it is late. */
  readonly watermarkMs: number;
  /** One whose entries are packs returns their size unpacked. */
  accept(entry: Entry): { readonly rowCount: number; readonly chars: number } | void;
  /** It may stop short, so that what it has given is committed before it is called again. */
  advance(inputWatermarkMs: number): "unfinished" | void;
  /** Tells the listener of the open rows that the next `takeChanges` will store. */
  announceOpenRows?(): void;
}

export interface OperatorListener {
  /** A row that is final, and the operator's watermark before it. Left out where nothing reads those. */
  onRow?(row: Row, timeMs: number, watermarkMs: number): void;
  /** For the tables of an aggregating step, which show open rows and count late events. */
  onChange(change: RowChange): void;
  /** For what a user's function has failed on. */
  onRejected(row: Row, rejection: Rejection): void;
}
