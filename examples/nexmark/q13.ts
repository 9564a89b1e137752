// Adds a value from a side table to each bid.
import { pipeline, postgresTable, z } from "tidemark";
import { bids, sideInput } from "./sources.ts";

export default pipeline("q13", [
  bids.select("auction", "bidder", "price")
    .extend({ key: z.int() }, ({ auction }) => ({ key: auction % 10_000 }))
    .lookup(sideInput, { by: "key", as: "side" })
    .filter(({ side }) => side !== null)
    .select("auction", "bidder", "price", { value: "side.value" })
    .to(postgresTable("q13")),
]);
