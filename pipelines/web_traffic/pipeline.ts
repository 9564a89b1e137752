import { count, pipeline, postgresTable, tumbling } from "../../mod.ts";
import { hits } from "./source.ts";

export default pipeline("web_traffic", [
  hits.window(tumbling("5m"))
    .groupBy("host", "referrer")
    .aggregate("hits_by_referrer", { num_hits: count() })
    .to(postgresTable("aggregated_web_traffic")),

  hits.geolocate("ip")
    .window(tumbling("5m"))
    .groupBy("country", "city")
    .aggregate("hits_by_location", { num_hits: count() })
    .to(postgresTable("web_traffic_by_location")),
]);
