/** Events for each of the release's example pipelines, and the outputs to read. The release never changes, nor do these. */
const START_MS = Date.parse("2026-01-01T09:00:00Z");

const pick = (choices, index) => choices[index % choices.length];

/** Sixty events over half an hour. Every eleventh is late. */
function eventsOf(timeField, fieldsOf) {
  return Array.from({ length: 60 }, (_, index) => {
    const timeMs = START_MS + index * 25_000 - (index % 11 === 10 ? 400_000 : 0);
    return { ...fieldsOf(index), [timeField]: new Date(timeMs).toISOString() };
  });
}

/** Every schema in the manual accepts these. */
const ANY = eventsOf("at", (index) => ({
  plan: pick(["team", "solo", "test"], index),
  page: pick(["/", "/café"], index),
  visitor: `visitor ${index % 7}`,
  listener: `listener ${index % 4}`,
  device: `device ${index % 5}`,
  text: `fault ${index}`,
  user_id: `user ${index % 3}`,
  seats: index % 4,
  volume: index % 9 / 4,
}));

const web_traffic = eventsOf("event_time", (index) => ({
  url: `/page/${index % 4}`,
  host: pick(["Example.com:8080", "example.org"], index),
  referrer: pick(["-", "https://example.net/é", null], index),
  ip: pick(["81.2.69.142", "2a01:cb00::1", "10.0.0.1", "unknown", undefined], index),
  headers: pick([{ accept: "*/*" }, "", undefined], index),
}));

const sensors = eventsOf("ts", (index) => ({
  device_id: pick(["press", 7], index),
  temperature_c: pick([20.5, "90.25", null], index),
  vibration_g: index % 7 / 8,
}));

const velib = eventsOf("polled_at", (index) => ({
  station_id: index % 2,
  stationCode: pick(["01001", "unlisted"], index),
  lat: 48.86,
  lon: 2.35,
  num_bikes_available_types: [{ mechanical: index % 5 }, { ebike: index % 3 }],
}));

const clicks = eventsOf("click_time", (index) => ({
  click_id: index,
  user_id: index % 3,
  source: pick(["mail", "search"], index),
}));

const purchases = eventsOf("purchase_time", (index) => ({
  purchase_id: `purchase ${index}`,
  user_id: pick([0, 1, 2, 3, null], index),
  product_id: pick(["tea", "unlisted"], index),
  quantity: 1 + index % 3,
  payment_status: pick(["success", "Success", "failed"], index),
  failure_reason: pick([null, null, "expired"], index),
  total_cost: "9.99",
}));

/** By module. A page's examples are numbered from 0, and each output is named after the driver's method that reads it. */
export const CASES = {
  "README/0.ts": { events: { views: ANY }, table: ["views_by_page"] },
  "docs/dashboard/0.ts": { events: { signups: ANY }, table: ["plans"] },
  "docs/first_pipeline/0.ts": { events: { signups: ANY }, table: ["signups_by_plan"] },
  "docs/pipelines/0.ts": { events: { plays: ANY }, table: ["sittings", "sittings_by_hour"] },
  "docs/pipelines/1.ts": { events: { beats: ANY }, topic: ["silent_devices"] },
  "docs/pipelines/2.ts": { events: { faults: ANY }, sink: ["pager"] },
  "docs/pipelines/3.ts": { events: { signups: ANY }, table: ["large_signups"] },
  "docs/pipelines/4.ts": { events: { clicks: ANY, purchases: ANY }, topic: ["attributed"] },
  "scripts/starter/pipeline.ts": { events: { signups: ANY }, table: ["signups_by_plan"] },
  "bench/jobs/web_traffic.ts": { events: { web_traffic }, topic: ["bench_hits"] },
  "bench/jobs/attribution.ts": { events: { clicks, purchases }, topic: ["bench_checkouts"] },
  "pipelines/web_traffic/pipeline.ts": {
    events: { web_traffic },
    table: ["aggregated_web_traffic", "web_traffic_by_location"],
    parquet: ["web_traffic"],
  },
  "pipelines/sensors/pipeline.ts": {
    events: { sensors },
    table: ["sensor_metrics", "sensor_alerts"],
    topic: ["sensor_alerts"],
    parquet: ["curated"],
  },
  "pipelines/velib/pipeline.ts": {
    events: { velib },
    table: ["velib_by_postcode", "velib_stations"],
    topic: ["velib-projet-final-data"],
    parquet: ["velib"],
  },
  "pipelines/attribution/pipeline.ts": {
    events: { clicks, purchases },
    lookups: {
      users: [{ user_id: 1, gender: "female" }],
      products: [{ product_id: "tea", category: "drinks", price: "4.10", cost: "1.35" }],
    },
    table: [
      "checkouts",
      "checkouts_by_source",
      "checkouts_by_category",
      "checkouts_by_gender",
      "revenue_by_minute",
      "failures_by_reason",
    ],
    topic: ["checkouts"],
  },
};
