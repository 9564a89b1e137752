// Counts each bidder's bids in every 10 seconds, by the time at which they were received.
import { count, pipeline, postgresTable, source, tumbling } from "tidemark";
import { Bid } from "./sources.ts";

const bids = source("bids", { schema: Bid, time: { receipt: "received_at" }, lateness: "0s" });

export default pipeline("q12", [
  bids.window(tumbling("10s"))
    .groupBy("bidder")
    .aggregate("by_bidder", { bid_count: count() })
    .to(postgresTable("q12")),
]);
