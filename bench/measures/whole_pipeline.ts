/** `web_traffic` as it ships: geolocation, two tables, and every event in Parquet. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import webTraffic from "../../pipelines/web_traffic/pipeline.ts";
import { UserError } from "../../support/errors.ts";
import { firstTaskRuns, TIDEMARK } from "../engines.ts";
import { inTurns, printTable, ratio, repeat, shown } from "../figures.ts";
import { type Input, SPAN_MS, START_MS, writeHits } from "../inputs.ts";
import { runJob } from "../run_job.ts";
import { Running } from "../running.ts";
import type { Setup } from "../setup.ts";

const TABLES = ["aggregated_web_traffic", "web_traffic_by_location"];
/** About a roll for each partition. */
const MAX_ROWS_AT_STOP = 550_000;
const END = new Date(START_MS + SPAN_MS).toISOString();

export async function measureWholePipeline(setup: Setup): Promise<void> {
  const { broker, runs, eventCount, logPath } = setup;
  const inputs = [
    ["The main job's", await setup.mainInput()],
    [
      "A fifth as many, with no URL twice",
      await writeHits(broker, "unique", eventCount / 5, { logPath, isUnique: true }),
    ],
  ] as const;
  const main = await repeat("The main job", runs, () => runJob(broker, TIDEMARK, inputs[0][1]));
  const all = await inTurns(runs, inputs.map(([title, input]) => [title, () => runWhole(setup, input)]));
  const heads = {
    eventsPerSecond: "Events/s",
    peakMib: "Peak MiB, without Postgres",
    cpuSeconds: "CPU with Postgres, s a million events",
    brokerCpuSeconds: "The broker's CPU, s a million",
    sourceBytes: "Source topic, bytes an event",
    ownTopicsBytes: "Written to Tidemark's topics, bytes an event",
    parquetBytes: "Parquet, bytes an event",
    postgresBytes: "Postgres, bytes an event",
    rowBytes: "Postgres, bytes a row",
  };
  printTable("The whole web_traffic pipeline, from its first task until Postgres and Parquet have every event", [
    ["Input", ...inputs.map(([title]) => title)],
    ["Of the main job's rate", ratio(all[0].eventsPerSecond, main.eventsPerSecond), ""],
    ...Object.entries(heads).map(([name, head]) => [head, ...all.map((one) => shown(one[name as keyof typeof heads]))]),
  ]);
  await broker.reset(inputs[1][1].topics);
}

async function runWhole({ broker }: Setup, input: Input) {
  await broker.reset();
  await broker.warm(input.topics);
  const brokerCpuBefore = broker.cpuSeconds;
  await using running = new Running(["--pipelines", "web_traffic", "--workers", "2"], {
    KAFKA_URL: broker.url,
    KAFKA_TOPIC: input.topics[0],
  });
  const { program, sql } = running;
  const startMs = await firstTaskRuns(program, broker, webTraffic, input.topics[0]);
  await running.ready();
  // These are trimmed as it goes, so each file counts with the size that it was last seen to have.
  const ownSegments = new Map<string, number>();
  const until = (isSo: () => unknown) =>
    program.until(() => {
      for (const segment of broker.segmentsOf((topic) => topic.startsWith("tidemark-"))) ownSegments.set(...segment);
      return isSo();
    }, 250);
  for (const table of TABLES) {
    const last =
      `select bool_and(is_closed) as is_done from ${table} where window_start = '${END}'::timestamptz - interval '5 min'`;
    const total = `select sum(num_hits)::float8 as hits from ${table} where is_closed`;
    await until(async () =>
      (await sql.unsafe(last))[0].is_done && (await sql.unsafe(total))[0].hits === input.eventCount
    );
  }
  // The last files are due in a minute, or at a stop, which has time for a few only.
  const files = () => filesIn(join(program.dir, "data", "lake", "web_traffic"));
  await until(() => sumOf(files(), ({ rowCount }) => rowCount) >= input.eventCount - MAX_ROWS_AT_STOP);
  const [{ peakMib, cpuSeconds }, brokerCpuSeconds] = [program, broker.cpuSeconds - brokerCpuBefore];
  const tables = await readTables(running);
  await program.stop();
  const seconds = (performance.now() - startMs) / 1000;

  const { rows, countryCount } = tables;
  if (
    rows.length !== input.results.size || !rows.every((row) => input.results.has(input.lineOf(row))) || countryCount < 3
  ) {
    throw new UserError(`The pipeline gave wrong tables, of ${rows.length} rows and ${countryCount} countries.`);
  }
  const archived = files().filter(({ hour }) => hour < 2);
  const archivedCount = sumOf(archived, ({ rowCount }) => rowCount);
  if (archivedCount !== input.eventCount) {
    throw new UserError(`The pipeline archived ${archivedCount} events, which is wrong.`);
  }
  const anEvent = (amount: number) => amount / input.eventCount;
  return {
    eventsPerSecond: input.eventCount / seconds,
    peakMib,
    cpuSeconds: 1e6 * anEvent(cpuSeconds),
    brokerCpuSeconds: 1e6 * anEvent(brokerCpuSeconds),
    sourceBytes: anEvent(sumOf(broker.segmentsOf((topic) => input.topics.includes(topic)), ([, size]) => size)),
    ownTopicsBytes: anEvent(sumOf([...ownSegments], ([, size]) => size)),
    parquetBytes: anEvent(sumOf(archived, ({ size }) => size)),
    postgresBytes: anEvent(tables.sizeBytes),
    rowBytes: tables.sizeBytes / tables.rowCount,
  };
}

async function readTables({ sql }: Running) {
  const rows = await sql.unsafe(
    `select to_json(window_start) #>> '{}' as window_start, host, referrer, num_hits from ${TABLES[0]} where is_closed`,
  );
  const [{ places, countries, bytes }] = await sql.unsafe(
    `select count(*)::float8 as places, count(distinct country)::float8 as countries,
       (${TABLES.map((table) => `pg_total_relation_size('${table}')`).join(" + ")})::float8 as bytes from ${TABLES[1]}`,
  );
  return { rows, countryCount: countries as number, sizeBytes: bytes as number, rowCount: rows.length + places };
}

function sumOf<T>(items: readonly T[], amountOf: (item: T) => number): number {
  return items.reduce((sum, item) => sum + amountOf(item), 0);
}

function filesIn(tableDir: string): { hour: number; size: number; rowCount: number }[] {
  const logDir = join(tableDir, "_delta_log");
  return readdirSync(logDir).filter((name) => /^\d+\.json$/.test(name))
    .flatMap((name) => readFileSync(join(logDir, name), "utf8").split("\n").filter((line) => line.startsWith('{"add"')))
    .map((line) => JSON.parse(line).add)
    .map(({ partitionValues, size, stats }) => ({
      hour: Number(partitionValues.hour),
      size,
      rowCount: JSON.parse(stats).numRecords,
    }));
}
