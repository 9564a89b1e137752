// Finds who opens an auction in the same 10 seconds in which they join.
import { pipeline, postgresTable, tumbling } from "tidemark";
import { auctions, persons } from "./sources.ts";

export default pipeline("q8", [
  persons.select("id", "name")
    .join("new_sellers", auctions.select("seller"), {
      on: { id: "seller" },
      within: tumbling("10s"),
      match: "first",
      as: "auction",
    })
    .select("window_start", "id", "name")
    .to(postgresTable("q8")),
]);
