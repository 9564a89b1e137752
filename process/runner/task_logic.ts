import type { Chunk, Stateful, Write } from "../../log/mod.ts";
import type { Measures } from "../../support/meter.ts";
import type { Progress } from "../formats/progress.ts";

/** The logic of one task. It reads no clock, and waits for nothing but the entries of lookup tables. */
export interface TaskLogic extends Stateful {
  /** An estimate of the memory that the state takes. */
  readonly stateBytes: number;
  /** Whether so much output is waiting that it should be committed now. */
  readonly isFull: boolean;
  /** Whether its input is old news, though it has read all that there is so far. */
  readonly isInputCatchingUp?: boolean;
  /** When it has something to write even with no more input, on the monotonic clock. */
  readonly commitDueMs?: number;
  /** Whether its last commit kept back some results of its input. Others must not take it for caught up. */
  readonly isHoldingBack?: boolean;
  /**
   * If it stops short, being full, it returns the offset to go on from after a commit. If it fails, as it does when
   * `signal` aborts a lookup, the stage must be thrown away.
   */
  consume(chunk: Chunk, nowMs: number, signal: AbortSignal): Promise<number | void>;
  /** What is to be written since the last call. It must be committed with the state's changes, or all is void. */
  takeWrites(isCatchingUp: boolean, monotonicMs: number): Write[];
  /** What it has taken and given since the last call. */
  takeMeasures(): Measures;
  /** Moves its state to disk, and yields between pieces of the work. Only a step's logic has this and `releaseRows`. */
  spill?(): Iterable<void>;
  /** Has its next commit send the open rows that it is holding back. Returns whether there are any. */
  releaseRows?(): boolean;
  progress(): Omit<Progress, "offset">;
}
