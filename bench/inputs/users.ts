/** Page views of very many users in one window, for state that does not fit in memory. */
import type { Broker } from "../broker.ts";
import type { Input } from "./input.ts";
import { below, CLOSING_MS, eventsOverSpan, isoTime, seededRandom } from "./timeline.ts";

/** What Tidemark reckons that a user takes in memory. */
export const BYTES_A_USER = 160;

/** Every user comes once, in no order, and between those come half as many again, at random. */
export async function writeUsers(
  broker: Broker,
  topic: string,
  userCount: number,
  { staysOpen = false } = {},
): Promise<Input> {
  const random = seededRandom();
  const eventCount = userCount * 3 / 2;
  const views = new Uint8Array(userCount);
  const idOf = (user: number) => `user-${(Math.imul(user, 0x9e3779b1) >>> 0).toString(16).padStart(8, "0")}`;
  const viewOf = (id: string, timeMs: number) =>
    `{"user_id":"${id}","page":"/","load_ms":${below(900, random)},"viewed_at":"${isoTime(timeMs)}"}`;
  let nextUser = 0;
  const eventOf = (timeMs: number, index: number) => {
    const user = index % 3 === 2 ? below(userCount, random) : nextUser++;
    views[user]++;
    return viewOf(idOf(user), timeMs);
  };
  await broker.fill(topic, eventsOverSpan(eventCount, random, eventOf), staysOpen ? [] : [viewOf("last", CLOSING_MS)]);
  return {
    job: "users",
    topics: [topic],
    eventCount,
    results: new Set(staysOpen ? [] : views.entries().map(([user, count]) => `${idOf(user)} ${count}`)),
    lineOf: ({ user_id, views }) => `${user_id} ${views}`,
  };
}
