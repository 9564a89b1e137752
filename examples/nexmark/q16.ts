// Counts the bids, bidders and auctions of each day and channel.
import { calendarDays, count, countDistinct, max, pipeline, postgresTable } from "tidemark";
import { isCheap, isDear } from "./prices.ts";
import { bids } from "./sources.ts";

export default pipeline("q16", [
  bids.window(calendarDays("UTC"))
    .groupBy("channel")
    .aggregate("by_channel", {
      last_bid: max("date_time"),
      total_bids: count(),
      cheap_bids: count().where(isCheap),
      bidders: countDistinct("bidder"),
      dear_auctions: countDistinct("auction").where(isDear),
    })
    .to(postgresTable("q16")),
]);
