import {
  type Log,
  partitionsOf,
  type Place,
  resumeOffset,
  runTaskGroup,
  type StoredOffset,
  type Task,
  Trimmer,
} from "../../log/mod.ts";
import { deadLetterOfRow } from "../../process/formats/dead_letter.ts";
import { publishProgress } from "../../process/formats/progress.ts";
import { presentRow, visibleColumns, visibleValues } from "../../process/formats/row_change.ts";
import { type TablePlan, taskName, watchedAs } from "../../process/plan/plan.ts";
import type { Topology } from "../../process/plan/topology.ts";
import { assert } from "../../support/assert.ts";
import { PermanentError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";
import { ChangeReader, type ReadChanges } from "./change_reader.ts";
import { Expiry } from "./expiry.ts";
import type { RefusedRow, TableStore } from "./table_store.ts";

/** Changes stay this long after their commit, so a database that fails over or is restored catches up by itself. */
const KEEP_COMMITTED_MS = 3_600_000;
const HOUSEKEEPING_INTERVAL_MS = 30_000;
const VIEW_RETRY_MS = 3000;

export interface TableSinkOptions {
  readonly log: Log;
  readonly topology: Topology;
  readonly store: TableStore;
  readonly acceptGaps: boolean;
  onReadiness(isReady: boolean): void;
}

/** Writes this member's share of one pipeline's tables, until the signal aborts. */
export function runTableSink(options: TableSinkOptions, runtime: Runtime): Promise<void> {
  const { log, topology, onReadiness } = options;
  const tasks = new Map(
    topology.plan.tables.flatMap((table) =>
      partitionsOf(topology.topic(table.changesTopic)).map(({ partition }): [string, Task] => [
        taskName(table.name, partition),
        {
          run: (runtime, onRunning) => sinkPartition(options, table, partition, runtime, onRunning),
          watched: watchedAs(`The sink of the table ${table.name}`, topology.plan, table.changesTopic, partition),
        },
      ])
    ),
  );
  return runTaskGroup(log, runtime, { name: topology.plan.sinkGroup, tasks: () => tasks, onReadiness });
}

async function sinkPartition(
  options: TableSinkOptions,
  table: TablePlan,
  partition: number,
  runtime: Runtime,
  onRunning: () => void,
): Promise<void> {
  const { log, topology, store, acceptGaps } = options;
  const { clock, reporter, signal } = runtime;
  const topic = topology.topic(table.changesTopic);
  const at = { topic: topic.name, partition };
  const beginning: StoredOffset = { topic: topic.name, topicId: topic.id, offset: 0 };

  let stored = await store.open(table, partition, beginning);
  let [rowsTaken, refusedCount] = [0, 0];
  const onRefused = (
    rows: readonly RefusedRow[],
  ) => (refusedCount = rows.length, writeDeadLetters(options, table, rows, runtime));
  const publish = () => publishProgress(log, topology.plan, at, { offset: stored.offset, rowsTaken });
  const commit = async ({ takenCount, writtenCount, receivedMs, ...changes }: ReadChanges, place: Place) => {
    const to = { ...beginning, ...place };
    const startMs = clock.monotonicMs();
    refusedCount = 0;
    await store.commit({ table, partition, ...changes, from: stored, to, onRefused });
    stored = to;
    rowsTaken += takenCount;
    runtime.meter?.({ pipeline: topology.plan.name, stage: "sink", name: table.name }, {
      eventsIn: takenCount,
      eventsOut: writtenCount - refusedCount,
      dead: refusedCount,
      commitMs: clock.monotonicMs() - startMs,
      receiptToRowMs: receivedMs && clock.nowMs() - receivedMs,
    });
    await publish();
  };
  if (stored.topic !== topic.name && !acceptGaps) {
    throw new PermanentError(
      `The table ${table.name} was filled by another step, or from another source topic (through ${stored.topic}). ` +
        "Rename or drop it; or, if its rows are of the same kind, start once with --accept-gaps.",
    );
  }
  const reader = `The sink of the table ${table.name}`;
  const confirmOwnership = () => store.commit({ table, partition, changes: [], from: stored, to: stored, onRefused });
  await commit(
    { changes: [], takenCount: 0, writtenCount: 0 },
    await resumeOffset(log, runtime, { reader, topic, partition, stored, acceptGaps, confirmOwnership }),
  );

  const hasViews = partition === 0 && Object.keys(table.views ?? {}).length > 0;
  let viewsDueMs = hasViews && await store.keepViews(table) ? clock.monotonicMs() + VIEW_RETRY_MS : Infinity;

  using changesReader = new ChangeReader(log, at, stored, table.shape, clock);
  onRunning();
  let housekeepingMs = clock.monotonicMs() + HOUSEKEEPING_INTERVAL_MS;
  let readAtMs = clock.monotonicMs();
  const trimmer = new Trimmer(log, at, runtime);
  const expiry = new Expiry(store, table, clock);
  while (!signal.aborted) {
    const waitMs = Math.min(housekeepingMs, expiry.dueMs, viewsDueMs) - clock.monotonicMs();
    const read = await changesReader.next(waitMs, signal);
    if (read) {
      assert(changesReader.position > stored.offset, "a sink's offset goes forward with each change that it writes");
      await commit(read, changesReader.place);
      readAtMs = clock.monotonicMs();
    }
    if (read?.writtenCount) expiry.noteWrite();
    await expiry.deleteIfDue();
    if (clock.monotonicMs() >= viewsDueMs) {
      const problem = await store.keepViews(table);
      if (problem) reporter.sayThrottled(problem);
      viewsDueMs = problem ? clock.monotonicMs() + VIEW_RETRY_MS : Infinity;
    }
    if (clock.monotonicMs() < housekeepingMs) continue;
    housekeepingMs = clock.monotonicMs() + HOUSEKEEPING_INTERVAL_MS;
    // A database that was restored meanwhile has another offset, and the task then starts again from that.
    if (clock.monotonicMs() - readAtMs >= HOUSEKEEPING_INTERVAL_MS) await confirmOwnership();
    await publish();
    if (trimmer.trimmedTo === stored.offset || changesReader.storedAtMs === undefined) continue;
    // This goes by the log's own times, so that a wall clock that jumps trims nothing.
    const timeMs = Math.round(changesReader.storedAtMs + clock.monotonicMs() - readAtMs - KEEP_COMMITTED_MS);
    trimmer.trimBefore(Math.min(stored.offset, await log.offsetOf(at, { timeMs })));
  }
}

function writeDeadLetters(
  { log, topology }: TableSinkOptions,
  table: TablePlan,
  rows: readonly RefusedRow[],
  { clock, reporter }: Runtime,
): Promise<void> {
  reporter.sayThrottled(
    `Postgres refused a row of ${table.name}, which is kept in ${table.deadTopic}: ${rows[0].reason}`,
    `refused ${table.name}`,
  );
  const origin = { stage: "sink", pipeline: topology.plan.name, table: table.name } as const;
  const records = rows.map(({ row, reason }) => {
    const shown = presentRow(visibleColumns(table.shape), visibleValues(table.shape, row));
    return deadLetterOfRow(reason, origin, shown, clock.nowMs());
  });
  return log.append({ topic: table.deadTopic, partition: 0, records });
}
