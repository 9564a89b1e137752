// Keeps each bidder's last bid on each auction.
import { pipeline, postgresTable } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q18", [
  bids.select("auction", "bidder", "price")
    .latest("last_bids", { by: ["auction", "bidder"] })
    .to(postgresTable("q18")),
]);
