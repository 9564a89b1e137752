/** Some of `examples/nexmark` as they ship, beside the same queries in Flink SQL. */
import { join } from "node:path";
import { freePort } from "../../runtime/http.ts";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { PARTITIONS } from "../broker.ts";
import { type Engine, FLINK, FLINK_NEXMARK } from "../engines.ts";
import { counted, inTurns, printTable, ratio, shown } from "../figures.ts";
import { type Input, timeMsOf } from "../inputs/input.ts";
import { nexmarkEvents } from "../nexmark/events.ts";
import { byTopic, QUERIES } from "../nexmark/queries.ts";
import { type QueryRun, runToTable, type TableEngine, type Task } from "../nexmark/table_run.ts";
import { TOPICS, writeNexmark } from "../nexmark/topics.ts";
import { Program } from "../program.ts";
import { runJob } from "../run_job.ts";
import type { Setup } from "../setup.ts";

export const QUERY_NAMES: string[] = Object.keys(QUERIES);

interface NexmarkEngine extends TableEngine {
  readonly toTopic: Engine["launch"];
}

function tidemarkOn(workerFlags: readonly string[]): NexmarkEngine {
  const flagsFor = (
    query: string,
  ) => ["--pipelines", join(PROJECT_DIR, "examples", "nexmark", `${query}.ts`), ...workerFlags];
  return {
    name: "Tidemark",
    toTopic: ({ url }) => Program.tidemark(["process", ...flagsFor("q0")], { KAFKA_URL: url }),
    launch({ url }, database, query) {
      const ports = ["--port", freePort(), "--dashboard-port", freePort()].map(String);
      return Program.tidemark(["start", ...flagsFor(query), ...ports], { KAFKA_URL: url, POSTGRES_URL: database.url });
    },
  };
}

const FLINK_SQL: NexmarkEngine = {
  name: "Flink",
  prepare: ({ sql }, table, { columns, primaryKey }) =>
    sql.unsafe(`create table ${table} (${[...columns, ...primaryKey ? [`primary key (${primaryKey})`] : []]})`),
  toTopic: ({ url }) => FLINK_NEXMARK.launch(["q0", url]),
  launch: ({ url }, { jdbcUrl }, query) => FLINK_NEXMARK.launch([query, url, jdbcUrl]),
};

export async function measureNexmark(setup: Setup): Promise<void> {
  const { broker, runs, peers, workerFlags, queryNames } = setup;
  const eventCount = setup.eventCount * 4 / 10;
  const engines = [tidemarkOn(workerFlags), ...peers.includes(FLINK) ? [FLINK_SQL] : []];
  if (engines.length > 1) await FLINK_NEXMARK.install();
  await writeNexmark(broker, eventCount);
  const events = byTopic(nexmarkEvents(eventCount, PARTITIONS));

  const rows: string[][] = [];
  const ratios: number[] = [];
  for (const table of queryNames) {
    const query = QUERIES[table];
    const lines = new Set(Iterator.from(query.rowsOf(events)).map((row) => row.join(" ")));
    const task = { table, query, eventCount, lines };
    const all = await inTurns(
      runs,
      engines.map((engine) => [`${table}, ${engine.name}`, () => run(setup, engine, task)]),
    );
    const figures = all.flatMap((
      { eventsPerSecond, cpuMicroseconds, peakMib },
    ) => [eventsPerSecond, cpuMicroseconds, peakMib]);
    const advantage = all.length > 1 ? [ratio(all[0].eventsPerSecond, all[1].eventsPerSecond)] : [];
    if (all.length > 1) ratios.push(all[0].eventsPerSecond.median / all[1].eventsPerSecond.median);
    rows.push([
      `${table}: ${query.title}`,
      counted(lines.size),
      ...figures.map((figure) => shown(figure)),
      ...advantage,
    ]);
  }
  const heads = engines.flatMap(({ name }) => [`${name}, events/s`, "CPU, µs an event", "Peak MiB"]);
  printTable(`Nexmark: ${counted(eventCount)} events, with all results right`, [
    ["Query", "Rows", ...heads, ...ratios.length > 0 ? ["Times Flink"] : []],
    ...rows,
  ]);
  const mean = Math.exp(ratios.reduce((sum, one) => sum + Math.log(one), 0) / ratios.length);
  if (ratios.length > 0) console.log(`The geometric mean is ${mean.toFixed(1)} times Flink's rate.`);
  await broker.reset(TOPICS);
}

async function run({ broker }: Setup, engine: NexmarkEngine, task: Task): Promise<QueryRun> {
  if (task.table !== "q0") return await runToTable(broker, engine, task);
  const input: Input = {
    job: "q0",
    topics: task.query.topics,
    eventCount: task.eventCount,
    results: task.lines,
    lineOf: ({ url, auction, bidder, price, date_time }) =>
      `${String(url).split("=")[1]} ${auction} ${bidder} ${price} ${timeMsOf(date_time)}`,
  };
  const { eventsPerSecond, cpuMicroseconds, peakMib } = await runJob(broker, {
    name: engine.name,
    launch: engine.toTopic,
  }, input);
  return { eventsPerSecond, cpuMicroseconds, peakMib };
}
