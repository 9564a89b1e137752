// Keeps the 10 highest bids of each auction.
import { pipeline, postgresTable } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q19", [
  bids.select("auction", "bidder", "price")
    .groupBy("auction")
    .top("highest", { limit: 10, orderBy: ["price desc"] })
    .to(postgresTable("q19")),
]);
