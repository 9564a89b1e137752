import { pipeline, topic, z } from "../../mod.ts";
import { clicks, purchases } from "../../pipelines/attribution/sources.ts";

const Checkout = z.object({
  purchase_id: z.string(),
  user_id: z.string().nullable(),
  click_id: z.string().nullable(),
  source: z.string().nullable(),
});

export default pipeline("bench_join", [
  purchases
    .leftJoin("first_click", clicks, {
      on: "user_id",
      before: "10m",
      match: "first",
      tieBreak: "click_id",
      as: "click",
    })
    .map(Checkout, ({ purchase_id, user_id, click }) => ({
      purchase_id,
      user_id,
      click_id: click?.click_id ?? null,
      source: click?.source ?? null,
    }))
    .to(topic("bench_attribution")),
]);
