// Adds its auction to each bid in category 10.
import { pipeline, postgresTable } from "tidemark";
import { auctions, bids } from "./sources.ts";

const items = auctions.filter({ category: 10 }).select("id", "item_name", "seller");

export default pipeline("q20", [
  bids.select("auction", "bidder", "price")
    .join("items", items, { on: { auction: "id" }, within: "all time", match: "all", as: "item" })
    .select("auction", "bidder", "price", { item_name: "item.item_name", seller: "item.seller" })
    .to(postgresTable("q20")),
]);
