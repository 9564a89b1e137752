import { page } from "../../mod.ts";
import { topTen } from "../panels.ts";

export const shopPage = page({
  title: "Shop",
  hints: ["tidemark generate clicks", "tidemark generate purchases"],
  panels: [
    {
      title: "Totals",
      kind: "figures",
      width: 6,
      query: `select sum(checkouts * weight) as "Checkouts",
          (select round(sum(revenue * weight), 2) from $rows(revenue_by_minute) rows) as "Revenue",
          (select round(sum(profit * weight), 2) from $rows(revenue_by_minute) rows) as "Profit",
          round(100.0 * coalesce(sum(checkouts) filter (where source <> 'direct'), 0) / sum(checkouts), 1) as "After a click, %",
          (select coalesce(sum(failures * weight), 0) from $rows(failures_by_reason) rows) as "Failed payments"
        from $rows(checkouts_by_source) rows`,
    },
    {
      title: "Revenue and profit",
      unit: "in the shop's currency",
      kind: "columns",
      width: 4,
      query:
        `select time, sum(revenue * weight) as "Revenue", sum(profit * weight) as "Profit", bool_and(is_closed) as is_closed
        from $rows(revenue_by_minute) rows group by 1 order by 1`,
    },
    topTen("Advertisement sources", "checkouts", "checkouts_by_source", "source", "checkouts", 2),
    topTen("Categories", "checkouts", "checkouts_by_category", "category", "checkouts", 2),
    topTen("Failed payments", "purchases", "failures_by_reason", "failure_reason", "failures", 2),
    topTen("Gender", "checkouts", "checkouts_by_gender", "gender", "checkouts", 2),
  ],
});
