import { count, pipeline, session, topic } from "../../mod.ts";
import { pageViews } from "./sources.ts";

export default pipeline("bench", [
  pageViews.window(session("5m"))
    .groupBy("user_id")
    .aggregate("visits", { views: count() })
    .to(topic("bench_sessions")),
]);
