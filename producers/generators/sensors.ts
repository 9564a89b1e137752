import { formatTime } from "../../support/time.ts";
import type { EventGenerator, Random } from "./generator.ts";

const DEVICES = 24;
/** By time and not by readings, so that a fault looks the same at any rate. */
const MEAN_MS_BETWEEN_FAULTS = 25 * 60_000;
const FAULT_MS = 45_000;
const CYCLE_MS = 20 * 60_000;
const CHANCE_OF_SPIKE = 0.003;
const CHANCE_OF_NO_MEASURE = 0.005;

/** Motors that report in turn. Each warms and cools in a slow cycle, and now and then overheats or shakes for a while. */
export function sensorFleet(random: Random): EventGenerator {
  const devices = Array.from({ length: DEVICES }, (_, index) => ({
    device_id: `MTR-${String(index + 101).padStart(5, "0")}`,
    site: `fab${1 + index % 2}`,
    line: `L0${1 + index % 3}`,
    usualC: 60 + 14 * random(),
    usualG: 0.08 + 0.16 * random(),
    phase: random(),
    fault: undefined as { readonly startMs: number; readonly isHeat: boolean } | undefined,
  }));
  const noise = () => random() + random() - 1;
  const measure = (value: number, places: number) =>
    random() < CHANCE_OF_NO_MEASURE ? undefined : Number(value.toFixed(places));
  let turn = 0;
  return (nowMs) => {
    const device = devices[turn++ % DEVICES];
    if (!device.fault || nowMs > device.fault.startMs + FAULT_MS) {
      device.fault = { startMs: nowMs - Math.log(1 - random()) * MEAN_MS_BETWEEN_FAULTS, isHeat: random() < 0.5 };
    }
    const { device_id, site, line, usualC, usualG, phase, fault } = device;
    const severity = random() < CHANCE_OF_SPIKE ? 1 : Math.sin(Math.PI * Math.max(0, nowMs - fault.startMs) / FAULT_MS);
    const cycle = Math.sin(2 * Math.PI * (nowMs / CYCLE_MS + phase));
    return {
      device_id,
      ts: formatTime(nowMs),
      temperature_c: measure(usualC + 3 * cycle + noise() + (fault.isHeat ? severity * (93 - usualC) : 0), 1),
      vibration_g: measure(usualG + 0.03 * noise() + (fault.isHeat ? 0 : severity * (0.7 - usualG)), 3),
      status: severity > 0.7 ? "FAULT" : "OK",
      site,
      line,
    };
  };
}
