/** How long the dashboard's requests take, uncached, over large tables. */
import { UserError } from "../../support/errors.ts";
import { printTable } from "../figures.ts";
import { Running } from "../running.ts";
import type { Setup } from "../setup.ts";

const KEYS_A_WINDOW = 200;
const RANGES = ["1h", "1d", "7d", "all"];
const TABLES = [
  [
    "aggregated_web_traffic",
    5,
    "host, referrer, num_hits",
    "'h' || key % 20, 'https://example.com/' || md5((key + back % 50 * 1000)::text), 1 + n % 9",
  ],
  [
    "web_traffic_by_location",
    5,
    "country, city, num_hits",
    "'C' || key % 60, 'City ' || key + back % 5 * 1000, 1 + n % 9",
  ],
  [
    "sensor_metrics",
    1,
    "device_id, readings, avg_temperature_c, max_vibration_g",
    "'MTR-' || key, 9, 60 + n % 23, n % 7 / 10.0",
  ],
] as const;

export async function measureDashboard({ eventCount, workerFlags }: Setup): Promise<void> {
  const rowCount = eventCount / 10;
  await using running = new Running(["--pipelines", "web_traffic,sensors", ...workerFlags]);
  await running.ready();
  for (const [table, minutes, columns, values] of TABLES) {
    await running.sql.unsafe(`insert into ${table} (window_start, window_end, is_closed, ${columns})
      select at, at + interval '${minutes} min', true, ${values}
      from generate_series(${rowCount} - 1, 0, -1) n, lateral (select n % ${KEYS_A_WINDOW} as key, n / ${KEYS_A_WINDOW} as back) place,
        lateral (select date_bin('${minutes} min', now(), 'epoch') - back * interval '${minutes} min' as at) time`);
  }
  await running.sql.unsafe("vacuum analyze");

  const get = async (path: string) => {
    const response = await fetch(`${running.dashboardUrl}/api/${path}`);
    if (!response.ok) throw new UserError(await response.text());
    return await response.json();
  };
  const rows = [["Page", ...RANGES]];
  for (const { name, panels } of await get("pages")) {
    const row = [name];
    for (const range of RANGES) {
      const { fromMs, toMs } = await get(`pages/${name}/span?range=${range}`);
      let slowestMs = 0;
      for (const index of panels.keys()) {
        const startMs = performance.now();
        await get(`pages/${name}/panels/${index}?from=${fromMs}&to=${toMs}`);
        slowestMs = Math.max(slowestMs, performance.now() - startMs);
      }
      row.push(slowestMs.toFixed(0));
    }
    rows.push(row);
  }
  printTable(`The slowest panel in ms, in one run, with ${rowCount.toLocaleString("en-US")} rows in each table`, rows);
}
