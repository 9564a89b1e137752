import type { TablePlan } from "../../process/contract/plan.ts";
import type { Replaced, ReplayTarget, WindowRange } from "../../process/contract/replay_target.ts";
import type { RowChange } from "../../process/contract/window_row.ts";
import { UserError } from "../../support/errors.ts";
import { type Database, LIMIT_IDLE_TIME, quoteName, type Transaction } from "./database.ts";
import { namesOf, writeChanges } from "./rows.ts";
import { createKeyIndex, ensureTable } from "./schema.ts";
import { TableShape } from "./table_shape.ts";

const MAX_ROWS_A_STATEMENT = 10_000;
const STARTS_IN_RANGE =
  "window_start >= to_timestamp($1::float8 / 1000) and window_start < to_timestamp($2::float8 / 1000)";
const IS_CLOSED = "window_end <= to_timestamp($3::float8 / 1000)";

/** Runs `work` in one transaction, with the recomputed rows in temporary tables until it replaces the real ones. */
export async function withReplayTarget<T>(
  database: Database,
  tables: readonly TablePlan[],
  work: (target: ReplayTarget) => Promise<T>,
): Promise<T> {
  await database.transaction("prepare a replay", async (transaction) => {
    for (const { name, node } of tables) await ensureTable(transaction, name, new TableShape(node));
  });
  return await database.transaction("replay", async (transaction) => {
    // It reads the log for long stretches, during which it holds no lock that a sink needs.
    await transaction.query("set local idle_in_transaction_session_timeout = 0");
    for (const table of tables) {
      await transaction.query(
        `create temporary table ${quoteName(copyOf(table))} (like ${quoteName(table.name)}
         including constraints including defaults including generated including identity) on commit drop`,
      );
      await createKeyIndex(transaction, copyOf(table), new TableShape(table.node));
    }
    return await work(new PostgresReplayTarget(transaction, database.description));
  });
}

function copyOf(table: TablePlan): string {
  return `new ${table.name}`;
}

class PostgresReplayTarget implements ReplayTarget {
  readonly #refused = new Map<TablePlan, number>();

  constructor(private readonly transaction: Transaction, private readonly database: string) {}

  async otherLogBeforeMs({ name }: TablePlan): Promise<number | undefined> {
    const [{ before }] = await this.transaction.query<{ before: Date | null }>(
      "select max(other_log_before) as before from tidemark_offsets where table_name = $1",
      [name],
    );
    return before?.getTime();
  }

  async stage(table: TablePlan, rows: readonly RowChange[]): Promise<void> {
    for (let start = 0; start < rows.length; start += MAX_ROWS_A_STATEMENT) {
      const additions = rows.slice(start, start + MAX_ROWS_A_STATEMENT).map((
        [, ...row],
      ): RowChange => ["amend", ...row]);
      const refused = await writeChanges(this.transaction, copyOf(table), new TableShape(table.node), additions);
      this.#refused.set(table, (this.#refused.get(table) ?? 0) + refused.length);
    }
  }

  async offsetsOf({ name }: TablePlan, topicId: string): Promise<Map<number, number>> {
    const rows = await this.transaction.query<{ partition: number; topic_id: string; next_offset: string }>(
      "select partition, topic_id, next_offset from tidemark_offsets where table_name = $1",
      [name],
    );
    if (rows.length > 0 && rows.every((row) => row.topic_id !== topicId)) {
      throw new UserError(
        `Cannot replay: the table ${name} in ${this.database} is fed by a different log or step. ` +
          "Give `replay` the same settings as `sink`.",
      );
    }
    return new Map(
      rows.filter((row) => row.topic_id === topicId).map((row) => [row.partition, Number(row.next_offset)]),
    );
  }

  async lock(tables: readonly TablePlan[]): Promise<void> {
    await this.transaction.query(LIMIT_IDLE_TIME);
    await this.transaction.query(
      "select from tidemark_offsets where table_name = any($1::text[]) order by table_name, partition for update",
      [tables.map(({ name }) => name)],
    );
  }

  async replace(table: TablePlan, { fromMs, toMs, closedByMs }: WindowRange): Promise<Replaced> {
    // Infinity is a time to Postgres, and a number as large as the watermark of a step that has none is not.
    const range = [fromMs, toMs, Math.abs(closedByMs) > 1e15 ? Math.sign(closedByMs) * Infinity : closedByMs].map(
      String,
    );
    const count = async (statement: string) => {
      const query = `with touched as (${statement}) select count(*)::float8 as count from touched`;
      return (await this.transaction.query<{ count: number }>(query, range))[0].count;
    };
    const [real, copy, columns] = [
      quoteName(table.name),
      quoteName(copyOf(table)),
      namesOf(new TableShape(table.node).columns),
    ];
    return {
      table: table.name,
      rowsBefore: await count(`delete from ${real} where ${STARTS_IN_RANGE} and ${IS_CLOSED} returning 1`),
      rowsAfter: await count(
        `insert into ${real} (${columns}) select ${columns} from ${copy} where ${STARTS_IN_RANGE} and ${IS_CLOSED} returning 1`,
      ),
      rowsRefused: this.#refused.get(table) ?? 0,
      rowsOpen: await count(`select from ${copy} where ${STARTS_IN_RANGE} and not ${IS_CLOSED}`),
    };
  }
}
