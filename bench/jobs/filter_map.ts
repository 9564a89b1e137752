import { pipeline, topic, z } from "../../mod.ts";
import { orders } from "./sources.ts";

const Payment = z.object({ order_id: z.string(), customer_id: z.string(), country: z.string(), total_cents: z.int() });

export default pipeline("bench", [
  orders.filter(({ status }) => status === "paid")
    .map(Payment, ({ order_id, customer_id, country, quantity, price_cents }) => ({
      order_id,
      customer_id,
      country: country.toUpperCase(),
      total_cents: quantity * price_cents,
    }))
    .to(topic("bench_filter_map")),
]);
