// Gives the average winning price of each seller's last 10 auctions.
import { avg, pipeline, postgresTable } from "tidemark";
import { winners } from "./winners.ts";

export default pipeline("q6", [
  winners.over("last_ten", { by: ["seller"], rows: 10, orderBy: ["id"] }, { avg_price: avg("bid.price") })
    .select("seller", "id", "avg_price")
    .to(postgresTable("q6")),
]);
