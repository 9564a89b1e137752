import { count, pipeline, postgresTable, source, sum, timestamp, tumbling, z } from "tidemark";

// Events come in at POST /v1/events/signups. One that does not fit the schema is turned away, with the reason.
const signups = source("signups", {
  schema: z.object({ plan: z.string(), seats: z.int().default(1), at: timestamp().nullish() }),
  time: "at",
  lateness: "30s",
});

export default pipeline("growth", [
  signups.filter((signup) => signup.plan !== "test")
    .window(tumbling("1m"))
    .groupBy("plan")
    .aggregate("by_plan", { signups: count(), seats: sum("seats") })
    .to(postgresTable("signups_by_plan")),
]);
