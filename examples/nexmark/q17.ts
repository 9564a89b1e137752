// Sums up the bids of each day and auction.
import { avg, calendarDays, count, max, min, pipeline, postgresTable, sum } from "tidemark";
import { isCheap } from "./prices.ts";
import { bids } from "./sources.ts";

export default pipeline("q17", [
  bids.window(calendarDays("UTC"))
    .groupBy("auction")
    .aggregate("by_auction", {
      total_bids: count(),
      cheap_bids: count().where(isCheap),
      min_price: min("price"),
      max_price: max("price"),
      avg_price: avg("price"),
      sum_price: sum("price"),
    })
    .to(postgresTable("q17")),
]);
