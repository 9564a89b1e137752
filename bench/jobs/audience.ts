/** This is the README's pipeline. */
import { approxDistinct, count, pipeline, postgresTable, source, timestamp, tumbling, z } from "../../mod.ts";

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
