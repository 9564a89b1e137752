/** Readings of devices, for windows of one minute or of many. */
import type { Broker } from "../broker.ts";
import { type Input, timeMsOf } from "./input.ts";
import { below, CLOSING_MS, eventsOverSpan, isoTime, MINUTE_MS, seededRandom, SPAN_MS, START_MS } from "./timeline.ts";

const MINUTE_COUNT = SPAN_MS / MINUTE_MS;
/** Each of these jobs gives a window every minute. */
const WINDOW_MINUTES = { devices: 1, half_hour: 30, full_hour: 60 } as const;

export interface Readings {
  inputOf(job: keyof typeof WINDOW_MINUTES): Input;
}

export async function writeReadings(
  broker: Broker,
  topic: string,
  eventCount: number,
  deviceCount = 2000,
): Promise<Readings> {
  const random = seededRandom();
  const deviceIds = Array.from({ length: deviceCount }, (_, device) => `device-${String(device).padStart(5, "0")}`);
  // There is a cell for each device and minute. Whole numbers keep the sums exact.
  const counts = new Float64Array(deviceCount * MINUTE_COUNT);
  const sumsCentidegrees = new Float64Array(counts.length);
  const maximaMillig = new Float64Array(counts.length);
  const eventOf = (timeMs: number) => {
    const device = below(deviceCount, random);
    const centidegrees = 4000 + device % 30 * 100 + below(1500, random);
    const millig = below(900, random, 2);
    if (timeMs < CLOSING_MS) {
      const cell = device * MINUTE_COUNT + Math.floor((timeMs - START_MS) / MINUTE_MS);
      counts[cell]++;
      sumsCentidegrees[cell] += centidegrees;
      maximaMillig[cell] = Math.max(maximaMillig[cell], millig);
    }
    return `{"device_id":"${deviceIds[device]}","site":"plant-${device % 12}","temperature_c":${centidegrees / 100},` +
      `"vibration_g":${millig / 1000},"battery_percent":${below(101, random)},"read_at":"${isoTime(timeMs)}"}`;
  };
  await broker.fill(topic, eventsOverSpan(eventCount, random, eventOf), [eventOf(CLOSING_MS)]);

  function* linesOf(windowMinutes: number): Generator<string> {
    for (const [device, deviceId] of deviceIds.entries()) {
      for (let first = 1 - windowMinutes; first < MINUTE_COUNT; first++) {
        let count = 0, sumCentidegrees = 0, maxMillig = 0;
        for (let minute = Math.max(0, first); minute < Math.min(MINUTE_COUNT, first + windowMinutes); minute++) {
          const cell = device * MINUTE_COUNT + minute;
          count += counts[cell];
          sumCentidegrees += sumsCentidegrees[cell];
          maxMillig = Math.max(maxMillig, maximaMillig[cell]);
        }
        const startMs = START_MS + first * MINUTE_MS;
        if (count > 0) yield `${startMs} ${deviceId} ${count} ${sumCentidegrees} ${maxMillig / 1000}`;
      }
    }
  }
  return {
    inputOf: (job) => ({
      job,
      topics: [topic],
      eventCount,
      results: new Set(linesOf(WINDOW_MINUTES[job])),
      lineOf({ window_start, device_id, readings, avg_temperature_c, max_vibration_g }) {
        // An average's last digits depend on the order of adding, so it is turned back into its exact sum.
        const sumCentidegrees = Math.round(Number(avg_temperature_c) * Number(readings) * 100);
        return `${timeMsOf(window_start)} ${device_id} ${readings} ${sumCentidegrees} ${max_vibration_g}`;
      },
      timeOf: ({ window_start }) => timeMsOf(window_start) + WINDOW_MINUTES[job] * MINUTE_MS,
    }),
  };
}
