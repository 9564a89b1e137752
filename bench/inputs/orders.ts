/** Orders of a shop, for the jobs that have a user's own filter and map. */
import type { Broker } from "../broker.ts";
import { type Input, timeMsOf } from "./input.ts";
import { below, CLOSING_MS, eventsOverSpan, isoTime, MINUTE_MS, pick, seededRandom } from "./timeline.ts";
import { countLine, WindowCounts } from "./window_counts.ts";

const COUNTRIES = "us gb de fr in br jp ca es it nl au mx pl se tr kr ch be at".split(" ");
const CATEGORIES = "books clothing electronics garden grocery health kitchen music office pets sports toys".split(" ");
/** Half are paid, and one in five is cancelled. */
const STATUSES = ["paid", "paid", "paid", "paid", "paid", "open", "open", "open", "cancelled", "cancelled"];

interface Order {
  readonly id: string;
  readonly customerId: string;
  readonly country: string;
  readonly category: string;
  readonly status: string;
  readonly quantity: number;
  readonly priceCents: number;
}

function writeOrders(
  broker: Broker,
  topic: string,
  eventCount: number,
  note: (order: Order, timeMs: number) => void,
): Promise<void> {
  const random = seededRandom();
  const eventOf = (timeMs: number, index: number) => {
    const order = {
      id: `order-${1_000_000_000 + index}`,
      customerId: `customer-${below(200_000, random, 2)}`,
      country: pick(COUNTRIES, random, 2),
      category: pick(CATEGORIES, random),
      status: pick(STATUSES, random),
      quantity: 1 + below(5, random, 2),
      priceCents: 99 + below(20_000, random, 2),
    };
    note(order, timeMs);
    return orderJson(order, timeMs);
  };
  // An engine may filter before it looks at the time, so the closing order must pass the counts' filter.
  // It is not paid, so the other job gives no result for it.
  const closing = { id: "last", customerId: "", country: "us", category: "books", status: "open" };
  const closingJson = orderJson({ ...closing, quantity: 1, priceCents: 1 }, CLOSING_MS);
  return broker.fill(topic, eventsOverSpan(eventCount, random, eventOf), [closingJson]);
}

function orderJson({ id, customerId, country, category, status, quantity, priceCents }: Order, timeMs: number): string {
  return `{"order_id":"${id}","customer_id":"${customerId}","country":"${country}","category":"${category}",` +
    `"status":"${status}","quantity":${quantity},"price_cents":${priceCents},"ordered_at":"${isoTime(timeMs)}"}`;
}

export async function writeOrdersToCount(broker: Broker, topic: string, eventCount: number): Promise<Input> {
  const counts = new WindowCounts(MINUTE_MS);
  await writeOrders(broker, topic, eventCount, ({ status, country, category, quantity, priceCents }, timeMs) => {
    if (status === "cancelled") return;
    const totalCents = quantity * priceCents;
    const size = totalCents < 2000 ? "small" : totalCents < 20_000 ? "medium" : "large";
    counts.add(timeMs, `${country.toUpperCase()} ${size}`, category);
  });
  return {
    job: "three_keys",
    topics: [topic],
    eventCount,
    results: counts.lines(),
    lineOf: ({ window_start, country, basket, category, orders }) =>
      countLine(timeMsOf(window_start), `${country} ${basket}`, category, orders),
    timeOf: ({ window_start }) => timeMsOf(window_start) + MINUTE_MS,
  };
}

export async function writeOrdersToPassOn(broker: Broker, topic: string, eventCount: number): Promise<Input> {
  const results = new Set<string>();
  await writeOrders(broker, topic, eventCount, ({ id, customerId, country, status, quantity, priceCents }, timeMs) => {
    if (status !== "paid") return;
    results.add([id, customerId, country.toUpperCase(), quantity * priceCents, timeMs].join(" "));
  });
  return {
    job: "filter_map",
    topics: [topic],
    eventCount,
    results,
    lineOf: ({ order_id, customer_id, country, total_cents, ordered_at }) =>
      [order_id, customer_id, country, total_cents, timeMsOf(ordered_at)].join(" "),
  };
}
