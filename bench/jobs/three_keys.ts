import { count, pipeline, topic, tumbling, z } from "../../mod.ts";
import { orders } from "./sources.ts";

const SizedOrder = z.object({ country: z.string(), category: z.string(), basket: z.string() });

export default pipeline("bench", [
  orders.filter(({ status }) => status !== "cancelled")
    .map(SizedOrder, ({ country, category, quantity, price_cents }) => {
      const totalCents = quantity * price_cents;
      const basket = totalCents >= 20_000 ? "large" : totalCents >= 2000 ? "medium" : "small";
      return { country: country.toUpperCase(), category, basket };
    })
    .window(tumbling("1m"))
    .groupBy("country", "category", "basket")
    .aggregate("by_kind", { orders: count() })
    .to(topic("bench_three_keys")),
]);
