/** Runs one engine on a query that ends in a table, and times it by the last write to that table. */
import type postgres from "postgres";
import { UserError } from "../../support/errors.ts";
import type { Broker } from "../broker.ts";
import { Database } from "../database.ts";
import { CLOSING_MS } from "../inputs/timeline.ts";
import type { Program } from "../program.ts";
import { RightResults } from "../right_results.ts";
import { MAX_SILENCE_MS } from "../run_job.ts";
import type { Query } from "./queries.ts";

const POLL_MS = 50;
/** Reading a table takes the engine's cores, so that waits until nothing has been written for this long. */
const QUIET_MS = 3000;
/** A hopping window that holds the closing events begins a little before them. */
const OPEN_FROM_MS = CLOSING_MS - 60_000;

export interface TableEngine {
  readonly name: string;
  prepare?(database: Database, table: string, query: Query): Promise<unknown>;
  launch(broker: Broker, database: Database, table: string): Program;
}

export interface QueryRun {
  readonly eventsPerSecond: number;
  readonly cpuMicroseconds: number;
  readonly peakMib: number;
}

export interface Task {
  readonly table: string;
  readonly query: Query;
  readonly eventCount: number;
  readonly lines: ReadonlySet<string>;
}

/** The first transaction that Postgres had not ended at some moment, and what the engine had used by then. */
interface Sample {
  readonly atMs: number;
  readonly nextTransaction: number;
  readonly cpuSeconds: number;
}

export async function runToTable(broker: Broker, engine: TableEngine, task: Task): Promise<QueryRun> {
  const { table, query, eventCount } = task;
  await broker.reset();
  await using database = await Database.start();
  const { sql } = database;
  await engine.prepare?.(database, table, query);
  await broker.warm(query.topics);
  const isReading = broker.watchForReading(query.topics);
  await using program = engine.launch(broker, database, table);
  const firstReadMs = await program.until(isReading);

  const samples: Sample[] = [];
  let fault: unknown;
  await program.until(async () => {
    const [{ next }] = await sql`select pg_snapshot_xmax(pg_current_snapshot())::text::float8 as next`;
    if (next !== samples.at(-1)?.nextTransaction) {
      samples.push({ atMs: performance.now(), nextTransaction: next, cpuSeconds: program.cpuSeconds });
      fault = undefined;
    }
    const quietMs = performance.now() - samples.at(-1)!.atMs;
    if (fault && quietMs > MAX_SILENCE_MS) throw fault;
    if (fault || quietMs < QUIET_MS) return false;
    return await check(sql, engine.name, task).then(() => true, (error: unknown) => void (fault = error));
  }, POLL_MS);
  const [{ last }] = await sql.unsafe(`select max(xmin::text::float8) as last from ${table} ${comparedRows(query)}`);
  const end = samples.find(({ nextTransaction }) => nextTransaction > last)!;
  const { peakMib } = program;
  await program.stop();
  return {
    eventsPerSecond: 1000 * eventCount / (end.atMs - firstReadMs),
    cpuMicroseconds: 1e6 * end.cpuSeconds / eventCount,
    peakMib,
  };
}

function comparedRows({ hasOpenRows }: Query): string {
  return hasOpenRows ? `where window_start < '${new Date(OPEN_FROM_MS).toISOString()}'` : "";
}

/** Throws unless the table has exactly the right rows. */
async function check(sql: postgres.Sql, engine: string, { table, query, lines }: Task): Promise<void> {
  const rows = `from ${table} ${comparedRows(query)}`;
  const [{ count }] = await sql.unsafe(`select count(*)::float8 ${rows}`);
  if (count !== lines.size) {
    throw new UserError(`${engine}'s table ${table} has ${count} rows, and should have ${lines.size}.`);
  }
  const cells = query.columns.map((column) => {
    const [name, type] = column.split(" ");
    return type === "timestamptz"
      ? `(1000 * extract(epoch from ${name}))::float8`
      : type === "text"
      ? name
      : `${name}::float8`;
  });
  const right = new RightResults(`${engine}'s table ${table}`, lines);
  for (const row of await sql.unsafe(`select ${cells.join(", ")} ${rows}`).values()) right.tickOff(row.join(" "));
  right.checkNoneIsMissing();
}
