import { avg, count, max, parquet, pipeline, postgresTable, topic, tumbling, z } from "../../mod.ts";
import { numeric } from "../lenient.ts";
import { sensorsPage } from "./page.ts";
import { Reading, readings } from "./source.ts";

const SETTINGS = {
  SENSOR_MAX_TEMPERATURE_C: numeric(z.number()).default(85),
  SENSOR_MAX_VIBRATION_G: numeric(z.number()).default(0.5),
};

const Alert = Reading.extend({ reason: z.string() });

export default pipeline("sensors", SETTINGS, ({ SENSOR_MAX_TEMPERATURE_C: maxC, SENSOR_MAX_VIBRATION_G: maxG }) => {
  const reasonOf = ({ temperature_c, vibration_g }: z.output<typeof Reading>) => {
    const isHot = temperature_c !== null && temperature_c > maxC;
    const isShaking = vibration_g !== null && vibration_g > maxG;
    return [isHot && `temperature_c > ${maxC}`, isShaking && `vibration_g > ${maxG}`].filter(Boolean).join(" and ");
  };
  return [
    readings.window(tumbling("1m"))
      .groupBy("device_id")
      .aggregate("metrics_by_device", {
        readings: count(),
        avg_temperature_c: avg("temperature_c"),
        max_vibration_g: max("vibration_g"),
      })
      .to(postgresTable("sensor_metrics"), parquet("curated")),

    readings.filter((reading) => reasonOf(reading) !== "")
      .map(Alert, (reading) => ({ ...reading, reason: reasonOf(reading) }))
      .to(postgresTable("sensor_alerts"), topic("sensor_alerts", { key: "device_id" })),

    sensorsPage(maxC, maxG),
  ];
});
