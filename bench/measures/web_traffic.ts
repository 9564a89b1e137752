/** The main job is `web_traffic` as it ships: geolocation, two tables, and every event in Parquet. */
import { statSync } from "node:fs";
import { checkArchive, lastCommitMs } from "../archive.ts";
import type { Broker } from "../broker.ts";
import { cellsOf, printAdvantages, RUN_HEADS } from "../comparison.ts";
import { Database } from "../database.ts";
import { FLINK } from "../engines.ts";
import { counted, inTurns, printTable } from "../figures.ts";
import { type VisitorTraffic, writeVisitors } from "../inputs/visitors.ts";
import type { Setup } from "../setup.ts";
import { checkTable, watchTables } from "../table_watch.ts";
import { type Run, timingOf } from "../timing.ts";
import { isInternalTopic, TopicGrowth } from "../topic_growth.ts";
import { sumOf } from "../usage.ts";
import { FLINK_ON_WEB_TRAFFIC, tidemarkWebTraffic, type WebTrafficEngine } from "../web_traffic_engines.ts";

const FURTHER_HEADS = {
  postgresCpuMicroseconds: "Postgres's CPU, µs an event",
  firstRowSeconds: "Launch to first row, open or closed, s",
  archiveAfterSeconds: "Parquet whole after the tables, s",
  sourceBytes: "Source topic, bytes an event",
  internalBytes: "Internal topics",
  parquetBytes: "Parquet",
  postgresBytes: "Postgres",
  rowBytes: "Postgres, bytes a row",
} as const;

type WholeRun = Run & Readonly<Record<keyof typeof FURTHER_HEADS, number>>;

export async function measureWebTraffic(setup: Setup): Promise<void> {
  const { broker, runs, samples, peers, workerFlags } = setup;
  const engines = [tidemarkWebTraffic(workerFlags), ...peers.includes(FLINK) ? [FLINK_ON_WEB_TRAFFIC] : []];
  for (const engine of engines) await engine.install?.();
  const traffic = await writeVisitors(broker, setup.eventCount * 3 / 10, samples);
  const all = await inTurns(
    runs,
    engines.map((engine) => [`The main job, ${engine.name}`, () => runWhole(broker, engine, traffic)]),
  );
  const rowCounts = traffic.tables.map(({ lines }) => counted(lines.size)).join(" and ");
  printTable(
    `The main job, web_traffic: ${
      counted(traffic.eventCount)
    } events, tables of ${rowCounts} rows and Parquet, all right`,
    [
      ["Engine", ...Object.values(RUN_HEADS)],
      ...engines.map(({ name }, index) => [name, ...cellsOf(all[index], RUN_HEADS)]),
    ],
  );
  printTable("What else the main job takes", [
    ["Engine", ...Object.values(FURTHER_HEADS)],
    ...engines.map(({ name }, index) => [name, ...cellsOf(all[index], FURTHER_HEADS)]),
  ]);
  printAdvantages(engines.map(({ name }) => name), all);
  await broker.reset([traffic.topic]);
}

async function runWhole(broker: Broker, engine: WebTrafficEngine, traffic: VisitorTraffic): Promise<WholeRun> {
  const { topic, eventCount, tables } = traffic;
  await broker.reset();
  await using database = await Database.start();
  await engine.prepare?.(database, traffic);
  await broker.warm([topic]);
  using internalTopics = new TopicGrowth(broker, isInternalTopic);
  const brokerCpuBeforeSeconds = broker.cpuSeconds;
  const postgresCpuBeforeSeconds = database.cpuSeconds;
  const isReading = broker.watchForReading([topic]);

  const launched = engine.launch(broker, database, traffic);
  await using program = launched.program;
  const firstReadMs = await program.until(isReading);
  const { firstRowMs, marks } = await watchTables(program, database.sql, traffic);
  const { paths, furtherCpuSeconds } = await launched.finishArchive();
  const { launchMs, cpuSeconds, peakMib } = program;
  const brokerCpuSeconds = broker.cpuSeconds - brokerCpuBeforeSeconds;
  const postgresCpuSeconds = database.cpuSeconds - postgresCpuBeforeSeconds;
  await program.stop();

  const tablesWholeMs = marks[marks.length - 1].atMs;
  const endMs = Math.max(tablesWholeMs, lastCommitMs(launched.archiveDir));
  for (const table of tables) await checkTable(engine.name, database.sql, table);
  checkArchive(`${engine.name}'s archive`, paths, traffic.archive);
  const sizes = tables.map(({ name }) => `pg_total_relation_size('${name}')`).join(" + ");
  const [{ bytes: tablesBytes }] = await database.sql.unsafe(`select (${sizes})::float8 as bytes`);
  return {
    ...timingOf(eventCount, { launchMs, firstReadMs, marks: [...marks, { atMs: endMs, share: 1 }] }),
    cpuMicroseconds: 1e6 * (cpuSeconds + furtherCpuSeconds) / eventCount,
    brokerCpuMicroseconds: 1e6 * brokerCpuSeconds / eventCount,
    peakMib,
    postgresCpuMicroseconds: 1e6 * postgresCpuSeconds / eventCount,
    firstRowSeconds: (firstRowMs - launchMs) / 1000,
    archiveAfterSeconds: (endMs - tablesWholeMs) / 1000,
    sourceBytes: broker.bytesOf([topic]) / eventCount,
    internalBytes: internalTopics.bytes / eventCount,
    parquetBytes: sumOf(paths, (path) => statSync(path).size) / eventCount,
    postgresBytes: tablesBytes / eventCount,
    rowBytes: tablesBytes / sumOf(tables, ({ lines }) => lines.size),
  };
}
