// Finds the auctions with the most bids in the last 10 seconds, every 2 seconds.
import { count, hopping, pipeline, postgresTable } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q5", [
  bids.window(hopping("10s", { every: "2s" }))
    .groupBy("auction")
    .aggregate("by_auction", { num: count() })
    .groupBy("window_start")
    .top("hottest", { limit: 1, orderBy: ["num desc"], withTies: true })
    .select("window_start", "auction", "num")
    .to(postgresTable("q5")),
]);
