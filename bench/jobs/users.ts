import { count, pipeline, topic, tumbling } from "../../mod.ts";
import { pageViews } from "./sources.ts";

export default pipeline("bench", [
  pageViews.window(tumbling("2h")).groupBy("user_id").aggregate("by_user", { views: count() }).to(topic("bench_users")),
]);
