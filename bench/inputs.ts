/** The events of the jobs, with the results that they must give. The same arguments always give the same events. */
import { existsSync, readFileSync } from "node:fs";
import { parseAccessLine } from "../ingest/formats/access_log.ts";
import type { Row } from "../process/api/columns.ts";
import { webTraffic } from "../producers/generators/web_traffic.ts";
import { say } from "../runtime/system/terminal.ts";
import { formatTime, parseTimeMs } from "../support/time.ts";
import type { Broker } from "./broker.ts";

export const START_MS = Date.UTC(2026, 0, 1);
export const SPAN_MS = 2 * 3_600_000;
const WINDOW_MS = 300_000;
const MAX_DISORDER_MS = 30_000;
/** Events of this time close every window of every engine, and their own stays open. */
const CLOSING_MS = START_MS + SPAN_MS + 4 * 3_600_000;

export interface Input {
  readonly job: "hits" | "join";
  readonly topics: readonly string[];
  readonly resultTopic: string;
  readonly eventCount: number;
  /** As `lineOf` writes them. */
  readonly results: ReadonlySet<string>;
  lineOf(result: Row): string;
  /** Up to which time an engine must have read, to have given that result. */
  timeOf(result: Row): number;
}

export interface HitShape {
  /** An access log to draw the fields from. */
  readonly logPath: string;
  readonly hostCount?: number;
  /** Gives each event's fields in one of many orders, with spaces between. */
  readonly isShuffled?: boolean;
  /** Makes each URL different and most addresses, so that nothing can be remembered about them. */
  readonly isUnique?: boolean;
}

export function seededRandom(): () => number {
  let state = 1;
  return () => (state = state * 48_271 % 2_147_483_647) / 2_147_483_647;
}

/** Real hits where that log is at hand, and otherwise made-up ones. */
export function sampleHits(logPath: string): Row[] {
  if (existsSync(logPath)) {
    return readFileSync(logPath, "utf8").split("\n").map(parseAccessLine).filter((hit) =>
      typeof hit !== "string"
    ) as Row[];
  }
  say(`There is no ${logPath}, so the hits are made up. They have fewer keys.`);
  return Array.from({ length: 10_000 }, webTraffic(seededRandom()).bind(null, START_MS)) as Row[];
}

function timeAt(index: number, count: number, random: () => number): number {
  return Math.max(START_MS, Math.floor(START_MS + SPAN_MS * index / count - MAX_DISORDER_MS * random()));
}

export async function writeHits(broker: Broker, topic: string, eventCount: number, shape: HitShape): Promise<Input> {
  const { logPath, hostCount = 20, isShuffled, isUnique } = shape;
  const random = seededRandom();
  const below = (limit: number) => Math.floor(random() * limit);
  const samples = sampleHits(logPath).map(({ url, referrer, user_agent, ip }) =>
    [url || "/", !referrer || referrer === "-" ? "" : referrer, user_agent ?? "", ip].map((text) =>
      JSON.stringify(text)
    )
  );
  const [colon, comma] = isShuffled ? [": ", ", "] : [":", ","];
  const counts = new Map<string, number>();
  const eventOf = (timeMs: number, index: number) => {
    const [url, referrer, userAgent, ip] = samples[below(samples.length)];
    const host = `"www.site-${below(hostCount)}.example"`;
    const key = `${timeMs - timeMs % WINDOW_MS} ${host} ${referrer}`;
    if (timeMs < CLOSING_MS) counts.set(key, (counts.get(key) ?? 0) + 1);
    const fields = [
      `"url"${colon}${isUnique ? `${url.slice(0, -1)}?visit=${index}"` : url}`,
      `"referrer"${colon}${referrer}`,
      `"user_agent"${colon}${userAgent}`,
      `"host"${colon}${host}`,
      `"ip"${colon}${isUnique ? `"${1 + below(99)}.${below(256)}.${below(256)}.${below(256)}"` : ip}`,
      `"headers"${colon}""`,
      `"event_time"${colon}"${formatTime(timeMs)}"`,
    ];
    if (isShuffled) { for (let turn = 0; turn < 3; turn++) fields.push(...fields.splice(below(fields.length), 1)); }
    return `{${fields.join(comma)}}`;
  };
  function* events(): Generator<string> {
    for (let index = 0; index < eventCount; index++) yield eventOf(timeAt(index, eventCount, random), index);
  }
  // Many, since Kafka Streams needs one in each of the partitions that it spreads keys over.
  await broker.fill(topic, events(), Array.from({ length: 40 }, (_, index) => eventOf(CLOSING_MS, index)));
  return {
    job: "hits",
    topics: [topic],
    resultTopic: "bench_hits",
    eventCount,
    results: new Set(counts.entries().map(([key, count]) => `${key} ${count}`)),
    lineOf: ({ window_start, host, referrer, num_hits }) =>
      `${parseTimeMs(window_start)} ${JSON.stringify(host)} ${JSON.stringify(referrer)} ${num_hits}`,
    timeOf: ({ window_start }) => parseTimeMs(window_start)! + WINDOW_MS,
  };
}

/** Nine clicks for each purchase, and a user for each 20 events, so that about three purchases in four have a click. */
export async function writeShop(broker: Broker, eventCount: number): Promise<Input> {
  const random = seededRandom();
  const anyUser = () => `u${Math.floor(random() * eventCount / 20)}`;
  const [purchaseCount, clickCount] = [Math.floor(eventCount / 10), Math.ceil(eventCount * 0.9)];
  const clicksByUser = new Map<string, [timeMs: number, id: string, source: string][]>();
  const results = new Set<string>();

  const clickOf = (timeMs: number, index: number) => {
    const [user_id, click_id, source] = [
      anyUser(),
      `c${index}`,
      ["search", "newsletter", "video", "social"][index % 4],
    ];
    if (!clicksByUser.has(user_id)) clicksByUser.set(user_id, []);
    clicksByUser.get(user_id)!.push([timeMs, click_id, source]);
    return JSON.stringify({ click_id, user_id, source, click_time: formatTime(timeMs) });
  };
  const purchaseOf = (timeMs: number, index: number) => {
    const [user_id, purchase_id] = [anyUser(), `o${index}`];
    const [first] = (clicksByUser.get(user_id) ?? []).filter(([clickMs]) =>
      clickMs <= timeMs && clickMs >= timeMs - 600_000
    )
      .sort((a, b) => a[0] - b[0] || (a[1] < b[1] ? -1 : 1));
    if (timeMs < CLOSING_MS) results.add(`${purchase_id} ${user_id} ${first?.[1] ?? null} ${first?.[2] ?? null}`);
    const order = { product_id: `p${index % 50}`, quantity: 1 + index % 3, total_cost: index % 9000 / 100 };
    const payment = { payment_status: "success", failure_reason: null };
    return JSON.stringify({ purchase_id, user_id, ...order, ...payment, purchase_time: formatTime(timeMs) });
  };
  for (
    const [topic, count, eventOf] of [["clicks", clickCount, clickOf], [
      "purchases",
      purchaseCount,
      purchaseOf,
    ]] as const
  ) {
    const events = function* () {
      for (let index = 0; index < count; index++) yield eventOf(timeAt(index, count, random), index);
    };
    await broker.fill(topic, events(), [eventOf(CLOSING_MS, count)]);
  }
  clicksByUser.clear();
  return {
    job: "join",
    topics: ["clicks", "purchases"],
    resultTopic: "bench_checkouts",
    eventCount,
    results,
    lineOf: ({ purchase_id, user_id, click_id, source }) => `${purchase_id} ${user_id} ${click_id} ${source}`,
    timeOf: ({ purchase_time }) => parseTimeMs(purchase_time)!,
  };
}
