/** The input of the count: the sample's hits again and again, spread over some hosts. */
import type { Broker } from "../broker.ts";
import { type Input, timeMsOf } from "./input.ts";
import { publicAddress, type SampleHit } from "./sample_hits.ts";
import { below, CLOSING_MS, eventsOverSpan, isoTime, MINUTE_MS, pick, seededRandom } from "./timeline.ts";
import { countLine, WindowCounts } from "./window_counts.ts";

export const HIT_WINDOW_MS = 5 * MINUTE_MS;

export interface HitShape {
  readonly samples: readonly SampleHit[];
  readonly hostCount?: number;
  /** Gives each event's fields in one of many orders, with spaces between. */
  readonly isShuffled?: boolean;
  /** Makes each URL and address different, so that nothing can be remembered about them. */
  readonly isUnique?: boolean;
}

export function hostNames(count = 20): string[] {
  return Array.from({ length: count }, (_, index) => `www.site-${index}.example`);
}

export async function writeHits(broker: Broker, topic: string, eventCount: number, shape: HitShape): Promise<Input> {
  const { hostCount, isShuffled, isUnique } = shape;
  const random = seededRandom();
  const hosts = hostNames(hostCount);
  const samples = shape.samples.map(({ url, referrer, userAgent, ip }) => ({
    referrer,
    urlJson: JSON.stringify(url),
    referrerJson: JSON.stringify(referrer),
    userAgentJson: JSON.stringify(userAgent),
    ipJson: JSON.stringify(ip),
  }));
  const [colon, comma] = isShuffled ? [": ", ", "] : [":", ","];
  const counts = new WindowCounts(HIT_WINDOW_MS);
  const eventOf = (timeMs: number, index: number) => {
    const { referrer, urlJson, referrerJson, userAgentJson, ipJson } = pick(samples, random);
    const host = pick(hosts, random);
    if (timeMs < CLOSING_MS) counts.add(timeMs, host, referrer);
    const fields = [
      `"url"${colon}${isUnique ? `${urlJson.slice(0, -1)}?visit=${index}"` : urlJson}`,
      `"referrer"${colon}${referrerJson}`,
      `"user_agent"${colon}${userAgentJson}`,
      `"host"${colon}"${host}"`,
      `"ip"${colon}${isUnique ? `"${publicAddress(random)}"` : ipJson}`,
      `"headers"${colon}""`,
      `"event_time"${colon}"${isoTime(timeMs)}"`,
    ];
    for (let turn = 0; isShuffled && turn < 3; turn++) fields.push(...fields.splice(below(fields.length, random), 1));
    return `{${fields.join(comma)}}`;
  };
  // Kafka Streams needs one in each of the partitions that it spreads keys over, so there are many.
  const closing = Array.from({ length: 40 }, (_, index) => eventOf(CLOSING_MS, index));
  await broker.fill(topic, eventsOverSpan(eventCount, random, eventOf), closing);
  return {
    job: "count",
    topics: [topic],
    eventCount,
    results: counts.lines(),
    lineOf: ({ window_start, host, referrer, num_hits }) => countLine(timeMsOf(window_start), host, referrer, num_hits),
    timeOf: ({ window_start }) => timeMsOf(window_start) + HIT_WINDOW_MS,
  };
}
