/** `web_traffic` as it ships: geolocation, two tables, and every event in Parquet. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../../support/errors.ts";
import { TIDEMARK } from "../engines.ts";
import { printTable, ratio, repeat, shown } from "../figures.ts";
import { type Input, SPAN_MS, START_MS } from "../inputs.ts";
import { runJob } from "../run_job.ts";
import { Running } from "../running.ts";
import type { Setup } from "../setup.ts";

const TABLES = ["aggregated_web_traffic", "web_traffic_by_location"];
const MAX_ROWS_AT_STOP = 400_000;
const END = new Date(START_MS + SPAN_MS).toISOString();

export async function measureWholePipeline(setup: Setup): Promise<void> {
  const [{ broker, runs }, input] = [setup, await setup.mainInput()];
  const main = await repeat("The main job", runs, () => runJob(broker, TIDEMARK, input));
  const whole = await repeat("The whole pipeline", runs, () => runWhole(setup, input));
  printTable("The whole web_traffic pipeline, from its first commit until Postgres and Parquet have every event", [
    [
      "Events/s",
      "Of the main job's",
      "Peak MiB, without Postgres",
      "Source topic, MB",
      "Tidemark's topics, MB",
      "Postgres, MB",
      "Parquet, MB",
    ],
    [
      shown(whole.eventsPerSecond),
      ratio(whole.eventsPerSecond, main.eventsPerSecond),
      ...[whole.peakMib, whole.sourceMb, whole.ownTopicsMb, whole.postgresMb, whole.parquetMb].map(shown),
    ],
  ]);
}

async function runWhole({ broker }: Setup, input: Input) {
  await broker.reset();
  await broker.warm(input.topics);
  await using running = new Running(["--pipelines", "web_traffic", "--workers", "2"], {
    KAFKA_URL: broker.url,
    KAFKA_TOPIC: input.topics[0],
  });
  const { program, sql } = running;
  const startMs = await program.until(async () => {
    const positions = await broker.log.positionsOf(`tidemark-web_traffic.${input.topics[0]}`);
    return positions.length > 0;
  });
  await running.ready();
  for (const table of TABLES) {
    const last =
      `select bool_and(is_closed) as is_done from ${table} where window_start = '${END}'::timestamptz - interval '5 min'`;
    const total = `select sum(num_hits)::float8 as hits from ${table} where is_closed`;
    await program.until(
      async () => (await sql.unsafe(last))[0].is_done && (await sql.unsafe(total))[0].hits === input.eventCount,
      200,
    );
  }
  const peakMib = program.peakMib;
  const [{ rows, bytes }] = await sql.unsafe(
    `select (select count(*)::float8 from ${TABLES[0]} where is_closed) as rows,
       (${TABLES.map((table) => `pg_total_relation_size('${table}')`).join(" + ")})::float8 as bytes`,
  );
  // The last files are due in a minute, or at a stop, which has time for a few only.
  const files = () => filesIn(join(program.dir, "data", "lake", "web_traffic"));
  await program.until(
    () => files().reduce((sum, { rowCount }) => sum + rowCount, 0) >= input.eventCount - MAX_ROWS_AT_STOP,
    100,
  );
  await program.stop();
  const seconds = (performance.now() - startMs) / 1000;
  const archived = files().filter(({ hour }) => hour < 2);
  const archivedCount = archived.reduce((sum, { rowCount }) => sum + rowCount, 0);
  if (rows !== input.results.size || archivedCount !== input.eventCount) {
    throw new UserError(`The whole pipeline gave ${rows} rows and archived ${archivedCount} events, which is wrong.`);
  }
  const parquetBytes = archived.reduce((sum, { size }) => sum + size, 0);
  return {
    eventsPerSecond: input.eventCount / seconds,
    peakMib,
    sourceMb: broker.sizeBytesOf((topic) => input.topics.includes(topic)) / 1e6,
    ownTopicsMb: broker.sizeBytesOf((topic) => topic.startsWith("tidemark-")) / 1e6,
    postgresMb: bytes / 1e6,
    parquetMb: parquetBytes / 1e6,
  };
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
