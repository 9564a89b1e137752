// Gives the average winning price in each category.
import { avg, pipeline, postgresTable } from "tidemark";
import { winners } from "./winners.ts";

export default pipeline("q4", [
  winners.groupBy("category")
    .aggregate("by_category", { avg_price: avg("bid.price") })
    .to(postgresTable("q4")),
]);
