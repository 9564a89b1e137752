import { timestamp, z } from "../../mod.ts";
import { clicks, Money, products, Purchase, purchases, users } from "./sources.ts";

const Checkout = Purchase.omit({ total_cost: true }).extend({
  gender: z.string().nullable(),
  category: z.string().nullable(),
  total_cost: Money.nullable(),
  profit: Money.nullable(),
  click_id: z.string().nullable(),
  click_time: timestamp().nullable(),
  source: z.string().nullable(),
});

export const checkouts = purchases
  .leftJoin("first_click", clicks, { on: "user_id", before: "10m", match: "first", tieBreak: "click_id", as: "click" })
  .lookup(users, { by: "user_id", as: "user" })
  .lookup(products, { by: "product_id", as: "product" })
  .map(Checkout, ({ click, user, product, ...purchase }) => ({
    ...purchase,
    gender: user?.gender ?? null,
    category: product?.category ?? null,
    total_cost: product ? product.price * purchase.quantity : purchase.total_cost,
    profit: product && product.cost !== null ? (product.price - product.cost) * purchase.quantity : null,
    click_id: click?.click_id ?? null,
    click_time: click?.click_time ?? null,
    source: click?.source ?? null,
  }));
