import { source, timestamp, z } from "../../mod.ts";

/** The benchmark names the topic, since it may hold several inputs of one kind. */
const topic = Deno.env.get("BENCH_TOPIC");

export const readings = source("readings", {
  topic,
  schema: z.object({
    device_id: z.string(),
    site: z.string(),
    temperature_c: z.number(),
    vibration_g: z.number(),
    battery_percent: z.int(),
    read_at: timestamp(),
  }),
  time: "read_at",
  lateness: "1m",
});

export const orders = source("orders", {
  topic,
  schema: z.object({
    order_id: z.string(),
    customer_id: z.string(),
    country: z.string(),
    category: z.string(),
    status: z.enum(["open", "paid", "cancelled"]),
    quantity: z.int(),
    price_cents: z.int(),
    ordered_at: timestamp(),
  }),
  time: "ordered_at",
  lateness: "1m",
});

export const pageViews = source("page_views", {
  topic,
  schema: z.object({ user_id: z.string(), page: z.string(), load_ms: z.int(), viewed_at: timestamp() }),
  time: "viewed_at",
  lateness: "1m",
});
