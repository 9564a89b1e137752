// Product analytics for each day: how many users came, how far they got, and which pages they saw most.
import { calendarDays, count, countDistinct, pipeline, postgresTable, source, timestamp, z } from "tidemark";

const DAY = calendarDays("UTC");
const common = { userId: z.string(), timestamp: timestamp() };

// Events of two kinds come in lists, as in {"batch": [...]}.
const events = source("events", {
  schema: z.discriminatedUnion("type", [
    z.object({ ...common, type: z.literal("page"), properties: z.object({ path: z.string() }) }),
    z.object({ ...common, type: z.literal("track"), event: z.string() }),
  ]),
  envelope: "batch",
  time: "timestamp",
  lateness: "1m",
});

export default pipeline("funnel", [
  events.window(DAY)
    .aggregate("steps", {
      visited: countDistinct("userId").where({ type: "page" }),
      signed_up: countDistinct("userId").where({ event: "Signed Up" }),
      paid: countDistinct("userId").where({ event: "Order Completed" }),
    })
    .to(postgresTable("funnel")),

  // A row for each user, and then a count of those rows. Unlike countDistinct, this takes any number of users.
  events.window(DAY).groupBy("userId").aggregate("by_user", { events: count() })
    .window(DAY).aggregate("by_day", { users: count(), returning: count().where(({ events }) => events > 1) })
    .to(postgresTable("daily_users", { updating: true })),

  events.filter({ type: "page" })
    .window(DAY).groupBy("properties.path").aggregate("by_page", { views: count() })
    .groupBy("window_start").top("top_pages", { limit: 3, orderBy: ["views desc", "properties_path"] })
    .to(postgresTable("top_pages")),
]);
