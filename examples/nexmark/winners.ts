// Each auction that had a bid in time, with its highest. Of equal bids the earlier wins. A row has the time of `expires`.
import { auctions, bids } from "./sources.ts";

export const winners = auctions.select("id", "seller", "category", "expires")
  .join("winners", bids.select("auction", "bidder", "price", "date_time"), {
    on: { id: "auction" },
    until: "expires",
    match: "first",
    orderBy: ["price desc"],
    as: "bid",
  });
