/** Follows and checks the tables of `web_traffic`, whichever engine writes them. */
import type postgres from "postgres";
import { HIT_WINDOW_MS } from "./inputs/hits.ts";
import { SPAN_MS, START_MS } from "./inputs/timeline.ts";
import type { RightTable, VisitorTraffic } from "./inputs/visitors.ts";
import { countLine } from "./inputs/window_counts.ts";
import type { Program } from "./program.ts";
import { RightResults } from "./right_results.ts";
import { MAX_SILENCE_MS } from "./run_job.ts";
import { type Mark, shareBefore } from "./timing.ts";

const POLL_MS = 50;
const END_MS = START_MS + SPAN_MS;
const UNDEFINED_TABLE = "42P01";

export interface TableProgress {
  /** The row may be of an open window. */
  readonly firstRowMs: number;
  /** There is one for each time that more windows were closed in both tables, and one for when they were whole. */
  readonly marks: readonly Mark[];
}

/** Until the last window closes, each query reads one row by the index, so that the engine has the cores. */
export async function watchTables(
  program: Program,
  sql: postgres.Sql,
  { tables, eventCount }: VisitorTraffic,
): Promise<TableProgress> {
  const ask = async (join: "and" | "or", conditionOf: (table: string) => string): Promise<boolean> => {
    try {
      const [{ answer }] = await sql.unsafe(
        `select ${tables.map(({ name }) => conditionOf(name)).join(` ${join} `)} as answer`,
      );
      return answer === true;
    } catch (error) {
      if ((error as { code?: string }).code === UNDEFINED_TABLE) return false;
      throw error;
    }
  };
  const isClosed = (startMs: number) =>
    ask(
      "and",
      (table) =>
        `(select is_closed from ${table} where window_start >= ${timeSql(startMs)} order by window_start limit 1)`,
    );

  const firstRowMs = await program.until(() => ask("or", (table) => `exists (select from ${table})`), POLL_MS);
  const marks: Mark[] = [];
  const isSilent = () => performance.now() - (marks.at(-1)?.atMs ?? firstRowMs) > MAX_SILENCE_MS;
  let closedToMs = START_MS;
  await program.until(async () => {
    const earlierMs = closedToMs;
    while (closedToMs < END_MS && await isClosed(closedToMs)) closedToMs += HIT_WINDOW_MS;
    if (closedToMs > earlierMs) marks.push({ atMs: performance.now(), share: shareBefore(closedToMs) });
    return closedToMs === END_MS || isSilent();
  }, POLL_MS);

  // A sum reads a whole table, so the time that counts is when the one that succeeded began.
  let askedMs = 0;
  await program.until(async () => {
    askedMs = performance.now();
    const isWhole = await ask("and", (table) => `(select sum(num_hits) >= ${eventCount} ${closedRowsOf(table)})`);
    return isWhole || isSilent();
  }, POLL_MS);
  return { firstRowMs, marks: [...marks, { atMs: askedMs, share: 1 }] };
}

/** Throws unless the closed rows are exactly the right ones. */
export async function checkTable(engineName: string, sql: postgres.Sql, table: RightTable): Promise<void> {
  const right = new RightResults(`${engineName}'s table ${table.name}`, table.lines);
  const rows = await sql.unsafe(
    `select extract(epoch from window_start)::float8 * 1000, ${table.keyColumns.join(", ")}, num_hits::float8
    ${closedRowsOf(table.name)} and window_end = window_start + interval '${HIT_WINDOW_MS} ms'`,
  ).values();
  for (const [startMs, firstKey, secondKey, count] of rows) {
    right.tickOff(countLine(startMs, firstKey, secondKey, count));
  }
  right.checkNoneIsMissing();
}

/** Flink closes the closing events' window too, as its input ends. */
function closedRowsOf(table: string): string {
  return `from ${table} where is_closed and window_start < ${timeSql(END_MS)}`;
}

function timeSql(timeMs: number): string {
  return `'${new Date(timeMs).toISOString()}'`;
}
