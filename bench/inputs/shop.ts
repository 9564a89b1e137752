/** The input of the join. */
import type { Broker } from "../broker.ts";
import { type Input, timeMsOf } from "./input.ts";
import { CLOSING_MS, eventsOverSpan, isoTime, seededRandom } from "./timeline.ts";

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
    return JSON.stringify({ click_id, user_id, source, click_time: isoTime(timeMs) });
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
    return JSON.stringify({ purchase_id, user_id, ...order, ...payment, purchase_time: isoTime(timeMs) });
  };
  await broker.fill("clicks", eventsOverSpan(clickCount, random, clickOf), [clickOf(CLOSING_MS, clickCount)]);
  const purchases = eventsOverSpan(purchaseCount, random, purchaseOf);
  await broker.fill("purchases", purchases, [purchaseOf(CLOSING_MS, purchaseCount)]);
  clicksByUser.clear();
  return {
    job: "attribution",
    topics: ["clicks", "purchases"],
    eventCount,
    results,
    lineOf: ({ purchase_id, user_id, click_id, source }) => `${purchase_id} ${user_id} ${click_id} ${source}`,
    timeOf: ({ purchase_time }) => timeMsOf(purchase_time),
  };
}
