// Archives every bid.
import { parquet, pipeline } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q10", [
  bids.to(parquet("q10")),
]);
