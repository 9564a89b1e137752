import { decimal, lookupTable, source, timestamp, z } from "../../mod.ts";
import { Id, Label, numeric, optional } from "../lenient.ts";

/** Four places hold every currency's smallest coin, and unit prices below that. */
export const Money = decimal(4);

export const clicks = source("clicks", {
  schema: z.object({ click_id: Id, user_id: optional(Id), source: Label, click_time: timestamp() }),
  time: "click_time",
  lateness: "1m",
});

export const Purchase = z.object({
  purchase_id: Id,
  purchase_time: timestamp(),
  user_id: optional(Id),
  product_id: optional(Id),
  quantity: numeric(z.int()),
  payment_status: z.string().trim().toLowerCase().min(1, "must not be empty"),
  failure_reason: Label,
  total_cost: optional(Money),
});

export const purchases = source("purchases", { schema: Purchase, time: "purchase_time", lateness: "1m" });

export const users = lookupTable("users", {
  schema: z.object({ user_id: Id, name: Label, gender: Label }),
  key: "user_id",
});

export const products = lookupTable("products", {
  schema: z.object({ product_id: Id, name: Label, category: Label, price: Money, cost: optional(Money) }),
  key: "product_id",
});
