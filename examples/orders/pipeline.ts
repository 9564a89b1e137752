// This prices each order as of its time, settles it with its payments, and finds the payments that have no order.
import { decimal, pipeline, postgresTable, source, timestamp, z } from "tidemark";

const timing = { time: "at", lateness: "1m" } as const;
const prices = source("prices", {
  schema: z.object({ sku: z.string(), price: decimal(2), at: timestamp() }),
  ...timing,
});
const orders = source("orders", {
  schema: z.object({ shop: z.string(), id: z.int(), sku: z.string(), pay_by: timestamp(), at: timestamp() }),
  ...timing,
});
const payments = source("payments", {
  schema: z.object({ shop: z.string(), order_id: z.int(), amount: decimal(2), at: timestamp() }),
  ...timing,
});

const matching = { on: { shop: "shop", id: "order_id" }, until: "pay_by" } as const;

export default pipeline("orders", [
  orders.leftJoin("priced", prices.latest("prices_now", { by: ["sku"] }), { on: "sku", as: "listed" })
    .leftJoin("settled", payments, { ...matching, match: "list", as: "payments" })
    .extend({ paid: decimal(2) }, ({ payments }) => ({ paid: payments.reduce((sum, { amount }) => sum + amount, 0) }))
    .select("shop", "id", { price: "listed.price" }, "paid")
    .to(postgresTable("settled_orders")),

  orders.rightJoin("matched", payments, { ...matching, match: "all", as: "payment" })
    .filter({ id: null })
    .select({ shop: "payment.shop", order_id: "payment.order_id", amount: "payment.amount" })
    .to(postgresTable("stray_payments")),
]);
