// Finds the winning bid of each auction.
import { pipeline, postgresTable } from "tidemark";
import { winners } from "./winners.ts";

export default pipeline("q9", [
  winners.select("id", "seller", "category", { bidder: "bid.bidder", price: "bid.price", bid_time: "bid.date_time" })
    .to(postgresTable("q9")),
]);
