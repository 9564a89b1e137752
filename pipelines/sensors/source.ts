import { source, timestamp, z } from "../../mod.ts";
import { Id, Label, numeric, optional } from "../lenient.ts";

export const Reading = z.object({
  ts: timestamp(),
  device_id: Id,
  temperature_c: optional(numeric(z.number())),
  vibration_g: optional(numeric(z.number())),
  status: Label,
  site: Label,
  line: Label,
});

export const readings = source("sensors", { topic: "sensor_events", schema: Reading, time: "ts", lateness: "1m" });
