// Passes every bid on.
import { pipeline, topic } from "tidemark";
import { bids } from "./sources.ts";

export default pipeline("q0", [
  bids.to(topic("q0")),
]);
