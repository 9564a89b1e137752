/** Where a Parquet task goes on. It compares what the task has stored with the lake and the log, as either may be a backup. */
import {
  type Gap,
  type GapPolicy,
  type Log,
  MAX_CLOCK_SKEW_MS,
  passGap,
  type Place,
  resumeOffset,
  stateCell,
  type Stateful,
  type StoredOffset,
} from "../../log/mod.ts";
import type { Runtime } from "../../support/retry.ts";
import { counted } from "../../support/text.ts";
import { formatTime } from "../../support/time.ts";
import type { Restore } from "./delta_log.ts";
import type { Written } from "./delta_table.ts";
import type { RangeWriter } from "./range_files.ts";

export interface Checkpoint {
  /** The lake has every row before this. */
  readonly input: StoredOffset;
  /** The end of a range that has been committed, and may not have been written yet. */
  readonly rangeEnd: Place | undefined;
  readonly generation: number | undefined;
  /** What the lake had of this task after its last write. Earlier releases did not store it. */
  readonly written: Written | undefined;
}

/** How a checkpoint is stored beside its input's offset. Earlier releases read and write only `range_end`. */
export class CheckpointState implements Stateful {
  #rangeEnd: number | null = null;
  #history: Partial<Omit<Checkpoint, "input">> = {};

  readonly state = {
    range_end: stateCell(() => this.#rangeEnd, (stored) => this.#rangeEnd = stored),
    history: stateCell(() => this.#history, (stored) => this.#history = stored),
  };

  keep({ input: _, ...history }: Checkpoint): void {
    this.#rangeEnd = history.rangeEnd?.offset ?? null;
    this.#history = history;
  }

  checkpointAt(input: StoredOffset): Checkpoint {
    const { generation, written, rangeEnd } = this.#history;
    const offset = this.#rangeEnd;
    const mark = rangeEnd?.offset === offset ? rangeEnd.mark : undefined;
    return { input, generation, written, rangeEnd: offset === null ? undefined : { offset, mark } };
  }
}

export interface Recovery extends GapPolicy {
  readonly log: Log;
  readonly writer: RangeWriter;
  readonly prefix: string;
  /** For messages: "hits/ in the bucket lake". */
  readonly lakePlace: string;
  /** What the lake had of the task before it was fenced, which cannot be ahead of its checkpoint. */
  readonly found: Written;
  readAgain(): Promise<Written>;
  /** What the lake had of the task at an earlier version of its table. */
  readAt(version: number): Promise<Written | undefined>;
}

export async function recoverCheckpoint(stored: Checkpoint, recovery: Recovery, runtime: Runtime): Promise<Checkpoint> {
  const { log, writer: { topic, partition }, prefix } = recovery;
  const resume = (from: StoredOffset) =>
    resumeOffset(log, runtime, { ...recovery, reader: `The sink of ${prefix}/`, topic, partition, stored: from });
  let checkpoint = await squaredWithLake(stored, recovery, runtime);
  if (checkpoint.rangeEnd) {
    const { offset } = await resume({ ...checkpoint.input, ...checkpoint.rangeEnd });
    if (offset < checkpoint.rangeEnd.offset) checkpoint = nextGeneration(checkpoint, runtime);
  }
  const input = await resume(checkpoint.input);
  if (input.offset < checkpoint.input.offset) return { ...nextGeneration(checkpoint, runtime), input };
  return { ...checkpoint, input, rangeEnd: input.offset === checkpoint.input.offset ? checkpoint.rangeEnd : undefined };
}

async function squaredWithLake(stored: Checkpoint, recovery: Recovery, runtime: Runtime): Promise<Checkpoint> {
  const { log, writer: { topic, partition }, lakePlace } = recovery;
  const { input, rangeEnd } = stored;
  const known = stored.written ?? { tableId: "", offset: input.offset, rowCount: 0, storedAtMs: 0 };
  // The last owner may have written more between the first look and the fence.
  const isStale = recovery.found.offset < known.offset || isRestoredSince(recovery.found, known);
  const found = isStale ? await recovery.readAgain() : recovery.found;
  const checkpoint = { ...stored, written: found };
  if (isRestoredSince(known, found)) await passRestore(found.restore!, recovery, runtime);
  if (found.offset === rangeEnd?.offset) {
    return { ...checkpoint, input: { ...input, ...rangeEnd }, rangeEnd: undefined };
  }
  if (found.offset > input.offset) {
    await passGap(unknownRows(lakePlace, found, known), recovery, runtime);
    // What the log had stored by the time of the lake's last row is of the history that they share.
    const newFrom = await log.offsetOf({ topic: topic.name, partition }, { timeMs: found.storedAtMs + 1 });
    const offset = found.storedAtMs > runtime.clock.nowMs() + MAX_CLOCK_SKEW_MS ? 0 : Math.min(found.offset, newFrom);
    return {
      ...nextGeneration(checkpoint, runtime),
      input: offset > input.offset ? { ...input, offset, mark: undefined } : input,
    };
  }
  if (found.offset < known.offset) {
    const gap = missingRows(lakePlace, found, known);
    // A prefix that was moved away, or another store, begins anew. That may be meant, so it is only reported.
    if (found.offset > 0 || found.tableId === known.tableId) await passGap(gap, recovery, runtime);
    else runtime.reporter.say(`${gap.problem} It is a new table, and gets the rows from now on.`);
  }
  return checkpoint;
}

export function isRestoredSince(earlier: Written, later: Written): boolean {
  return later.tableId === earlier.tableId && (later.restore?.version ?? -1) > (earlier.restore?.version ?? -1);
}

async function passRestore({ version, toVersion }: Restore, recovery: Recovery, runtime: Runtime): Promise<void> {
  const before = await recovery.readAt(version);
  const after = toVersion === undefined ? undefined : await recovery.readAt(toVersion);
  if (before && before.offset <= (after?.offset ?? 0)) return;
  const rows = before && after ? rowsBetween(after, before) : "the later rows";
  const gap = {
    problem: `${recovery.lakePlace} is missing ${rows} that this task wrote, since a RESTORE in version ${version}.`,
    howToGoOn: "without them",
    advice: `Or restore the table to version ${version - 1}, which has them.`,
  };
  await passGap(gap, recovery, runtime);
}

/** Offsets will come again that the lake has had, so from here on the task is a new writer, with new file names. */
function nextGeneration({ input, generation = 0, written }: Checkpoint, { clock }: Runtime): Checkpoint {
  return {
    input,
    rangeEnd: undefined,
    generation: Math.max(clock.nowMs(), generation + 1),
    written: { ...written!, offset: 0, rowCount: 0, storedAtMs: 0 },
  };
}

function missingRows(lakePlace: string, found: Written, known: Written): Gap {
  const from = found.storedAtMs > 0 ? ` after ${formatTime(found.storedAtMs)}` : "";
  const to = known.storedAtMs > 0 ? ` up to ${formatTime(known.storedAtMs)}` : "";
  return {
    problem: `${lakePlace} is missing ${rowsBetween(found, known)} that this task wrote${from}${to}.`,
    howToGoOn: "without them",
    advice:
      "The lake may be an older backup. The log no longer holds those rows, so only a newer backup brings them back.",
  };
}

function unknownRows(lakePlace: string, found: Written, known: Written): Gap {
  return {
    problem: `${lakePlace} has ${
      rowsBetween(known, found)
    } that the log has no record of writing. A restore of the log from a backup can cause that.`,
    howToGoOn: "beside those rows",
    advice:
      "Events that the restored log had yet to process may then be there twice. Or move the prefix away, and a new one is begun.",
  };
}

/** Earlier releases did not count the rows that they wrote. */
function rowsBetween(earlier: Written, later: Written): string {
  const rowCount = later.rowCount - earlier.rowCount;
  // Each table counts its rows from 0.
  const isComparable = earlier.rowCount === 0 || earlier.tableId === later.tableId;
  if (rowCount <= 0 || !isComparable) return `the rows of ${counted(later.offset - earlier.offset, "record")}`;
  return `${earlier.rowCount === 0 && earlier.offset > 0 ? "at least " : ""}${counted(rowCount, "row")}`;
}
