import { count, pipeline, postgresTable, sum, topic, tumbling, z } from "../../mod.ts";
import { checkouts } from "./checkouts.ts";
import { shopPage } from "./page.ts";
import { Money } from "./sources.ts";

const MINUTE = tumbling("1m");
/** The minute that is running, and the 59 before it. */
const IN_LAST_HOUR = "window_start > now() - interval '1 hour' and window_start <= now()";

const Figures = z.object({
  payment_status: z.string(),
  source: z.string(),
  category: z.string(),
  gender: z.string(),
  failure_reason: z.string(),
  total_cost: Money.nullable(),
  profit: Money.nullable(),
});

const figures = checkouts.map(Figures, (checkout) => ({
  ...checkout,
  source: checkout.click_id === null ? "direct" : checkout.source ?? "unknown",
  category: checkout.category ?? "unknown",
  gender: checkout.gender ?? "unknown",
  failure_reason: checkout.failure_reason ?? "unknown",
}));
const paid = figures.filter(({ payment_status }) => payment_status === "success").window(MINUTE);
const failed = figures.filter(({ payment_status }) => payment_status === "failed").window(MINUTE);

function recentTable(name: string, lastHour: string) {
  return postgresTable(name, { retention: "48h", views: { [`${name}_last_hour`]: lastHour } });
}

function countsTable(name: string, key: string, count: string) {
  return recentTable(
    name,
    `select ${key}, sum(${count})::bigint as ${count} from ${name} where ${IN_LAST_HOUR} group by 1`,
  );
}

export default pipeline("attribution", [
  checkouts.to(postgresTable("checkouts"), topic("checkouts", { key: "purchase_id" })),

  ...(["source", "category", "gender"] as const).map((key) =>
    paid.groupBy(key)
      .aggregate(`by_${key}`, { checkouts: count() })
      .to(countsTable(`checkouts_by_${key}`, key, "checkouts"))
  ),
  paid.aggregate("revenue", { revenue: sum("total_cost"), profit: sum("profit") })
    .to(
      recentTable(
        "revenue_by_minute",
        `select window_start, revenue, profit from revenue_by_minute where ${IN_LAST_HOUR}`,
      ),
    ),
  failed.groupBy("failure_reason")
    .aggregate("failures", { failures: count() })
    .to(countsTable("failures_by_reason", "failure_reason", "failures")),

  shopPage,
]);
