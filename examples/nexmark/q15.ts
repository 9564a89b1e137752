// Counts the bids, bidders and auctions of each day, in all and by price.
import { calendarDays, count, countDistinct, pipeline, postgresTable } from "tidemark";
import { isCheap, isDear } from "./prices.ts";
import { bids } from "./sources.ts";

export default pipeline("q15", [
  bids.select("auction", "bidder", "price")
    .window(calendarDays("UTC"))
    .aggregate("by_day", {
      total_bids: count(),
      cheap_bids: count().where(isCheap),
      dear_bids: count().where(isDear),
      bidders: countDistinct("bidder"),
      cheap_bidders: countDistinct("bidder").where(isCheap),
      auctions: countDistinct("auction"),
      dear_auctions: countDistinct("auction").where(isDear),
    })
    .to(postgresTable("q15")),
]);
