// Counts each bidder's bids in each of their visits.
import { count, pipeline, postgresTable, session } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q11", [
  bids.window(session("10s"))
    .groupBy("bidder")
    .aggregate("visits", { bid_count: count() })
    .to(postgresTable("q11")),
]);
