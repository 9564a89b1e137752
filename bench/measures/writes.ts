/** How much Tidemark writes under live traffic, where commits are small and frequent. */
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { sleep, systemClock } from "../../support/clock.ts";
import { cellsOf } from "../comparison.ts";
import { bytesWrittenToDiskOf } from "../disk.ts";
import { Feed } from "../feed.ts";
import { printTable, repeat, rounded } from "../figures.ts";
import { hostNames } from "../inputs/hits.ts";
import { publicAddress } from "../inputs/sample_hits.ts";
import { below, isoTime, MINUTE_MS, pick, seededRandom } from "../inputs/timeline.ts";
import { Running } from "../running.ts";
import type { Setup } from "../setup.ts";
import { isInternalTopic, TopicGrowth } from "../topic_growth.ts";
import { isPostgres, sumOf, transferredBytesOf } from "../usage.ts";

/** The default of `--seconds` makes this a minute, which takes in one roll of Parquet. */
const MS_A_LOAD_SECOND = 7500;
/** This is the README's pipeline. */
const AUDIENCE_PATH = join(PROJECT_DIR, "examples", "audience", "pipeline.ts");
const PAGE_COUNT = 50;
const VISITOR_COUNT = 1_000_000;

const TOPIC_HEADS = {
  inputKb: "The events' JSON, kB/s",
  sourceKb: "Source topic, kB/s",
  internalKb: "Internal topics, kB/s",
  timesInput: "Times the JSON",
  timesSource: "Times the source topic",
} as const;
const DISK_HEADS = {
  diskMb: "The disk got, MB a minute",
  backgroundMb: "It got without start",
  writtenMb: "Its processes wrote, MB a minute",
  tidemarkMb: "Of that, Tidemark",
  postgresMb: "Postgres",
} as const;

export async function measureWrites(setup: Setup): Promise<void> {
  const seconds = rounded(setup.loadSeconds * MS_A_LOAD_SECOND / 1000);
  const topics = await repeat("Internal topics", setup.runs, () => runAudience(setup));
  printTable(`The README's pipeline on Kafka, at 1,000 events/s over ${PAGE_COUNT} pages for ${seconds} s`, [
    Object.values(TOPIC_HEADS),
    cellsOf(topics, TOPIC_HEADS),
  ]);
  const disk = await repeat("Written to disk", setup.runs, () => runQuietStart(setup));
  printTable(`Written to disk by start, with its own log and Postgres, at 5 events/s for ${seconds} s`, [
    Object.values(DISK_HEADS),
    cellsOf(disk, DISK_HEADS),
  ]);
}

async function runAudience({ broker, workerFlags, loadSeconds }: Setup) {
  await broker.reset();
  await using running = new Running(["--pipelines", AUDIENCE_PATH, ...workerFlags], { KAFKA_URL: broker.url });
  await running.ready();
  const random = seededRandom();
  const feed = new Feed(running, "views", "select sum(views) from views_by_page", () => ({
    page: `/articles/${below(PAGE_COUNT, random)}`,
    visitor: `visitor-${below(VISITOR_COUNT, random)}`,
    at: isoTime(Date.now()),
  }));
  // For most of a window the sketches are at their full size, so a minute's events come first.
  for (let second = 0; second < 60; second++) await feed.post(1000);
  await feed.untilCounted();

  using source = new TopicGrowth(broker, (topic) => topic === "views");
  using internal = new TopicGrowth(broker, isInternalTopic);
  const bytesBefore = feed.postedBytes;
  const durationMs = loadSeconds * MS_A_LOAD_SECOND;
  await feed.postSteadily({ durationMs, intervalMs: 20, eventsAPost: 20 });
  await feed.untilCounted();
  const inputBytes = feed.postedBytes - bytesBefore;
  return {
    inputKb: inputBytes / durationMs,
    sourceKb: source.bytes / durationMs,
    internalKb: internal.bytes / durationMs,
    timesInput: internal.bytes / inputBytes,
    timesSource: internal.bytes / source.bytes,
  };
}

/** The disk's count includes the file system's journal and other programs, so the processes' own writes are beside it. */
async function runQuietStart({ workerFlags, loadSeconds, samples }: Setup) {
  const backgroundMb = await backgroundMbAMinute(loadSeconds * 1000);
  await using running = new Running(workerFlags);
  await running.ready();
  const random = seededRandom();
  const hosts = hostNames();
  const feed = new Feed(running, "web_traffic", "select sum(num_hits) from aggregated_web_traffic", () => {
    const { url, referrer, userAgent } = pick(samples, random);
    const place = { host: pick(hosts, random), ip: publicAddress(random) };
    return { url, referrer, user_agent: userAgent, ...place, event_time: isoTime(Date.now()) };
  });
  const pace = { intervalMs: 200, eventsAPost: 1 };
  // What is written once, at the first events, is left out.
  await feed.postSteadily({ ...pace, durationMs: loadSeconds * 500 });
  await feed.untilCounted();

  // A process takes over the counts of its children as they end, so none are lost.
  const writtenBytes = async () => {
    const { pids } = running.program;
    const sum = (some: readonly number[]) => sumOf(some, (pid) => transferredBytesOf(pid).writtenBytes);
    return { all: sum(pids), postgres: sum(pids.filter(isPostgres)), disk: await bytesWrittenToDiskOf(tmpdir()) };
  };
  const before = await writtenBytes();
  const durationMs = loadSeconds * MS_A_LOAD_SECOND;
  await feed.postSteadily({ ...pace, durationMs });
  await feed.untilCounted();
  const after = await writtenBytes();
  const writtenMb = mbAMinute(after.all - before.all, durationMs);
  const postgresMb = mbAMinute(after.postgres - before.postgres, durationMs);
  const diskMb = mbAMinute(after.disk - before.disk, durationMs);
  return { diskMb, backgroundMb, writtenMb, tidemarkMb: writtenMb - postgresMb, postgresMb };
}

async function backgroundMbAMinute(durationMs: number): Promise<number> {
  const beforeBytes = await bytesWrittenToDiskOf(tmpdir());
  await sleep(systemClock, durationMs);
  return mbAMinute(await bytesWrittenToDiskOf(tmpdir()) - beforeBytes, durationMs);
}

function mbAMinute(bytes: number, durationMs: number): number {
  return bytes / 1e6 * MINUTE_MS / durationMs;
}
