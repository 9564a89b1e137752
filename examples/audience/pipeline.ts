// This counts the views and the different visitors of each page, five minutes at a time.
import { approxDistinct, count, pipeline, postgresTable, source, timestamp, tumbling, z } from "tidemark";

const views = source("views", {
  schema: z.object({ page: z.string(), visitor: z.string(), at: timestamp() }),
  time: "at",
  lateness: "1m",
});

export default pipeline("audience", [
  views.window(tumbling("5m"))
    .groupBy("page")
    .aggregate("by_page", { views: count(), visitors: approxDistinct("visitor") })
    .to(postgresTable("views_by_page")),
]);
