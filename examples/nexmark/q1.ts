// Converts each bid from dollars to euros.
import { pipeline, postgresTable, z } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q1", [
  bids.select("auction", "bidder", "price")
    .extend({ price: z.number() }, ({ price }) => ({ price: 0.908 * price }))
    .to(postgresTable("q1")),
]);
