import { FencedError, type StoredOffset } from "../../log/mod.ts";
import type { RowChange } from "../../process/formats/row_change.ts";
import { type TablePlan, taskName } from "../../process/plan/plan.ts";
import { quoteName } from "../../support/sql.ts";
import type { Database, Transaction } from "./database.ts";
import { settleWindows, writeChanges, writeClosed } from "./rows.ts";
import { ensureTable, takeSchemaTurn } from "./schema.ts";
import { TableLayout } from "./table_layout.ts";
import type { TableCommit, TableStore } from "./table_store.ts";
import { ensureView } from "./views.ts";

/** A task that waits longer starts again, and so gets to clear away a frozen holder of the lock. */
const LIMIT_LOCK_WAIT = "set local lock_timeout = '5s'";
const MAX_ROWS_A_DELETE = 1000;
const MARK_FORMAT = 1;
/** "rows" in ASCII. */
const SETTLING_LOCKS = 0x726f7773;

export class PostgresStore implements TableStore {
  /**
   * By task, the latest start of a row that may be there before it is closed. This only picks the quicker statement, and
   * a wrong guess is noticed.
   */
  readonly #latestStartsMs = new Map<string, number>();
  /** By table, as it was found when it was last opened. */
  readonly #layouts = new Map<string, TableLayout>();

  constructor(private readonly database: Database) {}

  async open(table: TablePlan, partition: number, { topic, topicId, offset }: StoredOffset): Promise<StoredOffset> {
    await this.database.endFrozenSessions();
    return await this.database.transaction(`prepare the table ${table.name}`, async (transaction) => {
      await transaction.query(LIMIT_LOCK_WAIT);
      this.#layouts.set(table.name, await ensureTable(transaction, table));
      if (table.shape.windows) {
        this.#latestStartsMs.set(taskName(table.name, partition), await latestStartMs(transaction, table));
      }
      // The idle update waits for a commit that is still under way, so the answer is not stale.
      const [stored] = await transaction.query<
        { topic: string; topic_id: string; next_offset: string; mark: string | null }
      >(
        `insert into tidemark_offsets values ($1, $2, $3, $4, $5)
         on conflict (table_name, partition) do update set partition = excluded.partition returning *`,
        [table.name, partition, topic, topicId, offset],
      );
      const place = { topic: stored.topic, topicId: stored.topic_id, offset: Number(stored.next_offset) };
      // An older release moves the offset and leaves the mark.
      const { format, ...marked } = JSON.parse(stored.mark ?? "{}");
      return format === MARK_FORMAT && marked.offset === place.offset ? { ...place, mark: marked.mark } : place;
    });
  }

  commit(
    { table, partition, changes, closed = [], corrections = [], from, to, onRefused }: TableCommit,
  ): Promise<void> {
    const task = taskName(table.name, partition);
    const markText = to.mark ? JSON.stringify({ format: MARK_FORMAT, offset: to.offset, mark: to.mark }) : null;
    const latestOf = (latestMs: number, [, startMs]: RowChange) => Math.max(latestMs, startMs);
    const newAfterMs = changes.reduce(latestOf, this.#latestStartsMs.get(task) ?? Infinity);
    this.#latestStartsMs.set(task, newAfterMs);
    return this.database.transaction(`write to the table ${table.name}`, async (transaction) => {
      await transaction.query(LIMIT_LOCK_WAIT);
      // First, because its row lock also keeps a second writer of these keys out until the commit.
      const moved = await transaction.query(
        `update tidemark_offsets set topic = $5, topic_id = $6, next_offset = $7, mark = $8
         where table_name = $1 and partition = $2 and topic_id = $3 and next_offset = $4 returning 1`,
        [table.name, partition, from.topicId, from.offset, to.topic, to.topicId, to.offset, markText],
      );
      if (moved.length === 0) throw new FencedError(`partition ${partition} of the table ${table.name}`);
      if (from.topicId !== to.topicId) await noteOtherLog(transaction, table, partition);
      const layout = this.#layouts.get(table.name) ?? new TableLayout(table.shape);
      const unsettledStartsMs = table.shape.reducer.settle
        ? [
          ...[...changes, ...corrections].map(([, startMs]) => startMs),
          ...closed.map(({ groups }) => groups.startsMs[0]),
        ]
        : [];
      // The rows of a window are spread over the tasks, which therefore take turns.
      if (unsettledStartsMs.length > 0) {
        await transaction.query("select pg_advisory_xact_lock($1, hashtext($2))", [SETTLING_LOCKS, table.name]);
      }
      const refused = [
        ...await writeChanges(transaction, table.name, layout, changes),
        ...await writeClosed(transaction, table.name, layout, closed, newAfterMs),
        ...await writeChanges(transaction, table.name, layout, corrections),
        ...await settleWindows(transaction, table.name, layout, unsettledStartsMs),
      ];
      if (refused.length > 0) await onRefused(refused);
    });
  }

  keepViews({ name, views = {} }: TablePlan): Promise<string | undefined> {
    return this.database.transaction(`make the views of ${name}`, async (transaction) => {
      await transaction.query(LIMIT_LOCK_WAIT);
      await takeSchemaTurn(transaction);
      const problems: (string | undefined)[] = [];
      for (const [view, query] of Object.entries(views)) {
        problems.push(await ensureView(transaction, view, query, name));
      }
      return problems.find(Boolean);
    });
  }

  deleteExpired({ name, shape, retentionMs }: TablePlan): Promise<boolean> {
    const [table, time] = [quoteName(name), quoteName(shape.timeField!)];
    // A row from the future ages nothing. The condition comes twice because partitions of a table share their ctids.
    const isExpired = `${time} < (select least(max(${time}), now()) from ${table}) - $1::float8 * interval '1 ms'`;
    return this.database.transaction(`delete the expired rows of ${name}`, async (transaction) => {
      await transaction.query(LIMIT_LOCK_WAIT);
      const deleted = await transaction.query(
        `delete from ${table} where ${isExpired} and ctid = any(array(
           select ctid from ${table} where ${isExpired} order by ${time} limit ${MAX_ROWS_A_DELETE} for update skip locked
         )) returning 1`,
        [retentionMs!],
      );
      return deleted.length >= MAX_ROWS_A_DELETE;
    });
  }
}

async function latestStartMs(transaction: Transaction, { name, shape }: TablePlan): Promise<number> {
  const [{ seconds }] = await transaction.query<{ seconds: string | null }>(
    `select extract(epoch from max(${quoteName(shape.timeField!)}))::text as seconds from ${quoteName(name)}`,
  );
  return seconds === null ? -Infinity : Math.ceil(1000 * Number(seconds));
}

/** The rows so far came from another log, and a replay of this one must not take them for mistakes. */
async function noteOtherLog(transaction: Transaction, { name, shape }: TablePlan, partition: number): Promise<void> {
  // A running total may hold events of any time so far.
  const time = shape.timeField === undefined ? "now()" : quoteName(shape.timeField);
  const rowEnd = shape.windows ? "window_end" : `${time} + interval '1 ms'`;
  await transaction.query(
    `update tidemark_offsets set other_log_before = (select max(${rowEnd}) from ${quoteName(name)})
     where table_name = $1 and partition = $2`,
    [name, partition],
  );
}
