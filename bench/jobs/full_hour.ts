import { avg, count, hopping, max, pipeline, topic } from "../../mod.ts";
import { readings } from "./sources.ts";

export default pipeline("bench", [
  readings.window(hopping("1h", { every: "1m" }))
    .groupBy("device_id")
    .aggregate("by_device", {
      readings: count(),
      avg_temperature_c: avg("temperature_c"),
      max_vibration_g: max("vibration_g"),
    })
    .to(topic("bench_full_hour")),
]);
