import { page, type Panel } from "../../mod.ts";

const MAX_DEVICES = 30;

/** The devices that peak highest come first, and are the ones that the chart names. */
function byDevice(title: string, unit: string, column: string, threshold: number): Panel {
  const query = `with points as (
      select time, device_id, max(${column}) as value, bool_and(is_closed) as is_closed from $rows(sensor_metrics) rows group by 1, 2
    ), devices as (
      select device_id, max(value) as peak from points group by 1 order by 2 desc nulls last limit ${MAX_DEVICES}
    )
    select time, device_id as series, value, is_closed from points join devices using (device_id) order by time, peak desc nulls last`;
  return { title, unit, kind: "lines", query, threshold };
}

export function sensorsPage(maxTemperatureC: number, maxVibrationG: number) {
  return page({
    title: "Sensors",
    hints: ["tidemark generate sensors --rate 50"],
    panels: [
      {
        title: "Totals",
        kind: "figures",
        width: 6,
        query:
          `select count(*) as "Devices", sum(readings) as "Readings", (select count(*) from $rows(sensor_alerts) rows) as "Alerts",
            round(max(hottest)::numeric, 1) as "Hottest minute, °C", round(max(shakiest)::numeric, 2) as "Peak vibration, g"
          from (
            select sum(readings * weight) as readings, max(avg_temperature_c) as hottest, max(max_vibration_g) as shakiest
            from $rows(sensor_metrics) rows group by device_id
          ) devices`,
      },
      byDevice("Temperature by device", "°C, highest average of a minute", "avg_temperature_c", maxTemperatureC),
      byDevice("Vibration by device", "g, highest reading", "max_vibration_g", maxVibrationG),
      {
        title: "Newest alerts",
        kind: "table",
        width: 6,
        query:
          `select ts as "Time", device_id as "Device", site as "Site", line as "Line", temperature_c as "Temperature, °C",
            vibration_g as "Vibration, g", reason as "Reason"
          from $rows(sensor_alerts) rows order by ts desc limit 12`,
      },
    ],
  });
}
