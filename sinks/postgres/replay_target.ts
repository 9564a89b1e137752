import { isRowPerEvent } from "../../process/api/output.ts";
import type { RowChange } from "../../process/formats/row_change.ts";
import type { TablePlan } from "../../process/plan/plan.ts";
import type { Replaced, ReplayTarget, WindowRange } from "../../process/plan/replay_target.ts";
import { UserError } from "../../support/errors.ts";
import { quoteName } from "../../support/sql.ts";
import { formatTime } from "../../support/time.ts";
import { type Database, LIMIT_IDLE_TIME, type Transaction } from "./database.ts";
import { createKeyIndex } from "./key_index.ts";
import { namesOf, settleWindows, writeChanges } from "./rows.ts";
import { ensureTable } from "./schema.ts";
import type { TableLayout } from "./table_layout.ts";

const MAX_ROWS_A_STATEMENT = 10_000;

/** Runs `work` in one transaction, with the recomputed rows in temporary tables until it replaces the real ones. */
export async function withReplayTarget<T>(
  database: Database,
  tables: readonly TablePlan[],
  work: (target: ReplayTarget) => Promise<T>,
): Promise<T> {
  const layouts = new Map<TablePlan, TableLayout>();
  await database.transaction("prepare a replay", async (transaction) => {
    for (const table of tables) layouts.set(table, await ensureTable(transaction, table));
  });
  return await database.transaction("replay", async (transaction) => {
    // It reads the log for long stretches, during which it holds no lock that a sink needs.
    await transaction.query("set local idle_in_transaction_session_timeout = 0");
    for (const table of tables) {
      await transaction.query(
        `create temporary table ${quoteName(copyOf(table))} (like ${quoteName(table.name)}
         including constraints including defaults including generated including identity) on commit drop`,
      );
      await createKeyIndex(transaction, copyOf(table), layouts.get(table)!);
    }
    return await work(new PostgresReplayTarget(transaction, database.description, layouts));
  });
}

function copyOf(table: TablePlan): string {
  return `new ${table.name}`;
}

class PostgresReplayTarget implements ReplayTarget {
  readonly #refused = new Map<TablePlan, number>();

  constructor(
    private readonly transaction: Transaction,
    private readonly database: string,
    private readonly layouts: ReadonlyMap<TablePlan, TableLayout>,
  ) {}

  async otherLogBeforeMs({ name }: TablePlan): Promise<number | undefined> {
    const [{ before }] = await this.transaction.query<{ before: Date | null }>(
      "select max(other_log_before) as before from tidemark_offsets where table_name = $1",
      [name],
    );
    return before?.getTime();
  }

  async stage(table: TablePlan, rows: readonly RowChange[]): Promise<void> {
    for (let start = 0; start < rows.length; start += MAX_ROWS_A_STATEMENT) {
      const additions = rows.slice(start, start + MAX_ROWS_A_STATEMENT)
        .map(([kind, ...row]): RowChange => [kind === "insert" || table.shape.updatedBy ? kind : "amend", ...row]);
      const layout = this.layouts.get(table)!;
      const unsettledStartsMs = table.shape.reducer.settle ? additions.map(([, startMs]) => startMs) : [];
      const refused = [
        ...await writeChanges(this.transaction, copyOf(table), layout, additions),
        ...await settleWindows(this.transaction, copyOf(table), layout, unsettledStartsMs),
      ];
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
    const layout = this.layouts.get(table)!;
    const [real, copy, columns] = [quoteName(table.name), quoteName(copyOf(table)), namesOf(layout.columns)];
    const inRange = (rows: string) => {
      if (table.shape.timeField === undefined) return "true";
      const time = `${rows}.${quoteName(table.shape.timeField)}`;
      return `${time} >= ${timeLiteral(fromMs)} and ${time} < ${timeLiteral(toMs)}`;
    };
    const isClosed = table.shape.windows ? `window_end <= ${timeLiteral(closedByMs)}` : "true";
    // Among latest rows, a key whose row was in range may now have one from outside it, and the other way round.
    const recomputed = table.shape.windows || table.shape.updatedBy || isRowPerEvent(table.shape)
      ? `where ${inRange(copy)} and ${isClosed}`
      : `on conflict (${layout.keyExpressions().join(", ")}) do update set ${layout.updatesOf(real)} where ${
        inRange("excluded")
      }`;
    const isSessions = table.shape.windows?.gapMs !== undefined;
    const isReplaced = isSessions
      ? `coalesce(${await this.#ofCoveringSession(table, layout, `${inRange("covering")} and ${isClosed}`)}, ${
        inRange(real)
      })`
      : inRange(real);
    return {
      table: table.name,
      rowsBefore: await this.#count(`delete from ${real} where ${isClosed} and ${isReplaced} returning 1`),
      rowsAfter: await this.#count(
        `insert into ${real} (${columns}) select ${columns} from ${copy} ${recomputed}
         ${isSessions ? "on conflict do nothing" : ""} returning 1`,
      ),
      rowsRefused: this.#refused.get(table) ?? 0,
      rowsOpen: await this.#count(`select from ${copy} where ${inRange(copy)} and not ${isClosed}`),
    };
  }

  /** Late events leave a session in pieces, which stay or go together with the recomputed session that they begin in. */
  async #ofCoveringSession(table: TablePlan, layout: TableLayout, expression: string): Promise<string> {
    const [real, copy, start] = [quoteName(table.name), quoteName(copyOf(table)), quoteName(table.shape.timeField!)];
    await this.transaction.query(`create index on ${copy} (${[...layout.keyExpressions().slice(1), start]})`);
    return `(select ${expression} from (
      select * from ${copy} own where ${layout.sameKey("own", real, 1)} and own.${start} <= ${real}.${start}
      order by ${start} desc limit 1
    ) covering where window_end > ${real}.${start})`;
  }

  async #count(statement: string): Promise<number> {
    const query = `with touched as (${statement}) select count(*)::float8 as count from touched`;
    return (await this.transaction.query<{ count: number }>(query))[0].count;
  }
}

/** An open end of a range, or the watermark of a step that has none yet, is beyond the years that can be written. */
function timeLiteral(timeMs: number): string {
  const isBeyond = !(new Date(timeMs).getUTCFullYear() >= 1 && new Date(timeMs).getUTCFullYear() <= 9999);
  return `'${isBeyond ? `${timeMs < 0 ? "-" : ""}infinity` : formatTime(timeMs)}'::timestamptz`;
}
