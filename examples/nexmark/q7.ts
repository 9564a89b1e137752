// Finds the highest bids of every 10 seconds.
import { pipeline, postgresTable, tumbling } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q7", [
  bids.select("auction", "bidder", "price")
    .window(tumbling("10s"))
    .top("highest", { limit: 1, orderBy: ["price desc"], withTies: true })
    .to(postgresTable("q7")),
]);
