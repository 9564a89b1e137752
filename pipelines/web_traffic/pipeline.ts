import { count, parquet, pipeline, postgresTable, tumbling, z } from "../../mod.ts";
import { CONTRIBUTION_VIEW } from "./contribution.ts";
import { trafficPage } from "./page.ts";
import { hits, WebEvent } from "./source.ts";

const SETTINGS = {
  WEB_TRAFFIC_ARCHIVE_IP: z.string().toLowerCase().pipe(z.enum(["keep", "truncate", "drop"])).default("keep"),
};

const LocatedHit = WebEvent.extend({ country: z.string(), city: z.string() });

export default pipeline("web_traffic", SETTINGS, ({ WEB_TRAFFIC_ARCHIVE_IP: address }) => {
  const located = hits.geolocate("ip", { address });
  // Proxies repeat the address in headers of many names, so those go with it.
  const archived = address === "keep" ? located : located.map(LocatedHit, (hit) => ({ ...hit, headers: "" }));
  return [
    hits.window(tumbling("5m"))
      .groupBy("host", "referrer")
      .aggregate("hits_by_referrer", { num_hits: count() })
      .to(postgresTable("aggregated_web_traffic")),

    located.window(tumbling("5m"))
      .groupBy("country", "city")
      .aggregate("hits_by_location", { num_hits: count() })
      .to(postgresTable("web_traffic_by_location", { views: { web_traffic_contribution: CONTRIBUTION_VIEW } })),

    archived.to(parquet("web_traffic")),
    trafficPage,
  ];
});
