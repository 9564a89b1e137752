// Finds the bids on some auctions.
import { pipeline, postgresTable } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q2", [
  bids.select("auction", "price")
    .filter(({ auction }) => auction % 123 === 0)
    .to(postgresTable("q2")),
]);
