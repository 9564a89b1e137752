// Computes some fields of the bids in a range of prices.
import { pipeline, postgresTable, z } from "tidemark";
import { bids } from "./sources.ts";

function timeOfDay(hour: number): string {
  return hour >= 8 && hour <= 18 ? "dayTime" : hour === 7 || hour === 19 ? "otherTime" : "nightTime";
}

export default pipeline("q14", [
  bids.extend({ price: z.number(), c_counts: z.int(), bid_time_type: z.string() }, (bid) => ({
    price: 0.908 * bid.price,
    c_counts: bid.extra.split("c").length - 1,
    bid_time_type: timeOfDay(new Date(bid.date_time).getUTCHours()),
  }))
    .filter(({ price }) => price > 1_000_000 && price < 50_000_000)
    .select("auction", "bidder", "price", "c_counts", "bid_time_type")
    .to(postgresTable("q14")),
]);
