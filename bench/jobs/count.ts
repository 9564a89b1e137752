import { count, pipeline, topic, tumbling } from "../../mod.ts";
import { hits } from "../../pipelines/web_traffic/source.ts";

export default pipeline("bench", [
  hits.window(tumbling("5m"))
    .groupBy("host", "referrer")
    .aggregate("hits_by_referrer", { num_hits: count() })
    .to(topic("bench_count")),
]);
