/** From the moment a reading is due to be posted until Postgres shows it, while 10,000 others come each second. */
import { sensorFleet } from "../../producers/generators/sensors.ts";
import { sleep, systemClock } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import { formatTime } from "../../support/time.ts";
import { printTable, repeat, shown } from "../figures.ts";
import { seededRandom } from "../inputs/timeline.ts";
import { Running } from "../running.ts";
import type { Setup } from "../setup.ts";

const EVENTS_A_SECOND = 10_000;
const TICK_MS = 20;
const TABLES = ["sensor_metrics", "sensor_alerts"];

export async function measureLatency(setup: Setup): Promise<void> {
  const rows = [["Log", "Open row, median ms", "p99", "Alert, median ms", "p99"]];
  for (const [log, settings] of [["Embedded", {}], ["Kafka", { KAFKA_URL: setup.broker.url }]] as const) {
    const figures = await repeat(`Latency, ${log}`, setup.runs, () => runProbes(setup, settings));
    rows.push([log, ...Object.values(figures).map(shown)]);
  }
  printTable("From a post to its row in Postgres, at 10,000 events/s", rows);
}

/** Each request has one probe: a reading that is too hot, from a device that is seen only then. */
async function runProbes({ broker, loadSeconds, workerFlags }: Setup, settings: Readonly<Record<string, string>>) {
  await broker.reset();
  await using running = new Running(workerFlags, settings);
  await running.ready();
  const generate = sensorFleet(seededRandom());
  const [startMs, probeCount] = [performance.now(), 2000 * loadSeconds / TICK_MS];
  const dueMs = (probe: number) => startMs + probe * TICK_MS;

  const post = async (probe: number) => {
    const events = Array.from({ length: EVENTS_A_SECOND * TICK_MS / 1000 - 1 }, () => generate(Date.now()));
    const body = JSON.stringify([...events, {
      device_id: `probe ${probe}`,
      ts: formatTime(Date.now()),
      temperature_c: 999,
    }]);
    const answer = await (await fetch(`${running.url}/v1/events/sensors`, { method: "POST", body })).json();
    if (answer.rejected !== 0) throw new UserError(`A request failed: ${JSON.stringify(answer)}`);
  };
  const postAll = async () => {
    const posts: Promise<void>[] = [];
    for (let probe = 0; probe < probeCount; probe++) {
      await sleep(systemClock, dueMs(probe) - performance.now());
      posts.push(post(probe));
      // It is awaited below. Unhandled until then, it would end the process and leave the broker running.
      posts.at(-1)!.catch(() => {});
    }
    await Promise.all(posts);
  };
  const watch = async (table: string) => {
    const delaysMs = new Map<number, number>();
    await running.program.until(async () => {
      const found = await running.sql.unsafe(
        `select substr(device_id, 7)::int as probe from ${table} where device_id like 'probe %'`,
      );
      for (const { probe } of found) if (!delaysMs.has(probe)) delaysMs.set(probe, performance.now() - dueMs(probe));
      return delaysMs.size === probeCount;
    }, 25);
    const sorted = [...delaysMs.values()].sort((a, b) => a - b);
    return [0.5, 0.99].map((share) => sorted[Math.ceil(share * probeCount) - 1]);
  };
  const [, [row, rowP99], [alert, alertP99]] = await Promise.all([postAll(), watch(TABLES[0]), watch(TABLES[1])]);
  return { row, rowP99, alert, alertP99 };
}
