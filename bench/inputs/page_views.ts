/** Page views of users who stay for a few minutes, for sessions. One visit in ten is by a user who has been before. */
import type { Broker } from "../broker.ts";
import { type Input, timeMsOf } from "./input.ts";
import { below, CLOSING_MS, eventsOverSpan, isoTime, MINUTE_MS, seededRandom, SPAN_MS, START_MS } from "./timeline.ts";

const GAP_MS = 5 * MINUTE_MS;
const STAY_MS = 4 * MINUTE_MS;
const VIEWS_A_VISIT = 20;

export async function writePageViews(broker: Broker, topic: string, eventCount: number): Promise<Input> {
  const random = seededRandom();
  const visitCount = eventCount / VIEWS_A_VISIT;
  const visitsInHalfAnHour = Math.ceil(visitCount * 30 * MINUTE_MS / SPAN_MS);
  const timesMsByUser = new Map<number, number[]>();
  const eventOf = (timeMs: number) => {
    const visit = Math.floor((timeMs - START_MS + STAY_MS * random()) / SPAN_MS * visitCount);
    const user = visit % 10 === 0 && visit >= visitsInHalfAnHour ? visit - visitsInHalfAnHour + 1 : visit;
    if (timeMs < CLOSING_MS) {
      if (!timesMsByUser.has(user)) timesMsByUser.set(user, []);
      timesMsByUser.get(user)?.push(timeMs);
    }
    return `{"user_id":"${userIdOf(user)}","page":"/products/${below(5000, random, 3)}",` +
      `"load_ms":${20 + below(3000, random, 3)},"viewed_at":"${isoTime(timeMs)}"}`;
  };
  await broker.fill(topic, eventsOverSpan(eventCount, random, eventOf), [eventOf(CLOSING_MS)]);

  const results = new Set<string>();
  for (const [user, timesMs] of timesMsByUser) {
    timesMs.sort((a, b) => a - b);
    let first = 0;
    for (const [index, timeMs] of timesMs.entries()) {
      if (timesMs[index + 1] < timeMs + GAP_MS) continue;
      results.add(`${userIdOf(user)} ${timesMs[first]} ${timeMs + GAP_MS} ${index + 1 - first}`);
      first = index + 1;
    }
  }
  return {
    job: "sessions",
    topics: [topic],
    eventCount,
    results,
    lineOf: ({ user_id, window_start, window_end, views }) =>
      `${user_id} ${timeMsOf(window_start)} ${timeMsOf(window_end)} ${views}`,
    timeOf: ({ window_end }) => timeMsOf(window_end),
  };
}

/** Real ids do not come in order. An odd factor scatters them and keeps them distinct. */
function userIdOf(user: number): string {
  return `user-${(Math.imul(user, 0x9e3779b1) >>> 0).toString(16).padStart(8, "0")}`;
}
