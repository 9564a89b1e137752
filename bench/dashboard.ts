/** How long the dashboard's requests take, uncached, over tables of a million rows. */
import { join } from "node:path";
import postgres from "postgres";
import { freePort } from "../scripts/http.ts";
import { PROJECT_DIR } from "../scripts/paths.ts";

const ROWS = 1_000_000;
/** Each table has this many keys in each window. */
const KEYS = Number(Deno.args[0] ?? 200);
const RANGES = ["1h", "1d", "7d", "all"];

const [dashboardPort, postgresPort, dir] = [freePort(), freePort(), await Deno.makeTempDir()];
const flags = ["--port", "0", "--dashboard-port", `${dashboardPort}`, "--postgres-port", `${postgresPort}`];
const start = new Deno.Command(Deno.execPath(), {
  args: [
    "run",
    "-A",
    `--config=${join(PROJECT_DIR, "deno.json")}`,
    join(PROJECT_DIR, "scripts", "main.ts"),
    "start",
    ...flags,
  ],
  cwd: dir,
  clearEnv: true,
  env: { PATH: Deno.env.get("PATH")!, HOME: Deno.env.get("HOME")!, POSTGRES_PASSWORD: "bench" },
  stderr: "piped",
}).spawn();
const sql = postgres(`postgres://postgres:bench@127.0.0.1:${postgresPort}/postgres`);

async function fill(table: string, columns: string, values: string, minutes: number): Promise<void> {
  await sql.unsafe(`insert into ${table} (window_start, window_end, is_closed, ${columns})
    select at, at + interval '${minutes} min', true, ${values}
    from generate_series(${ROWS} - 1, 0, -1) n, lateral (select n % ${KEYS} as key, n / ${KEYS} as back) place,
      lateral (select date_bin('${minutes} min', now(), 'epoch') - back * interval '${minutes} min' as at) time`);
}

async function timed(path: string): Promise<{ answer: Record<string, never>; ms: number }> {
  const startMs = performance.now();
  const response = await fetch(`http://127.0.0.1:${dashboardPort}/api/${path}`);
  if (!response.ok) throw new Error(await response.text());
  return { answer: await response.json(), ms: Math.round(performance.now() - startMs) };
}

try {
  for await (const text of start.stderr.pipeThrough(new TextDecoderStream()).values({ preventCancel: true })) {
    if (text.includes("is running")) break;
  }
  await fill(
    "aggregated_web_traffic",
    "host, referrer, num_hits",
    "'h' || key % 20, 'https://example.com/' || md5((key + back % 50 * 1000)::text), 1 + n % 9",
    5,
  );
  await fill(
    "web_traffic_by_location",
    "country, city, num_hits",
    "'C' || key % 60, 'City ' || key + back % 5 * 1000, 1 + n % 9",
    5,
  );
  await fill(
    "sensor_metrics",
    "device_id, readings, avg_temperature_c, max_vibration_g",
    "'MTR-' || key, 9, 60 + n % 23, n % 7 / 10.0",
    1,
  );
  await sql.unsafe("vacuum analyze");
  const pages = (await timed("pages")).answer as unknown as { name: string; panels: { title: string }[] }[];
  const results: object[] = [];
  for (const { name, panels } of pages.filter(({ name }) => name === "web_traffic" || name === "sensors")) {
    for (const range of RANGES) {
      const { fromMs, toMs } = (await timed(`pages/${name}/span?range=${range}`)).answer;
      const all: { title: string; ms: number; stride: number }[] = [];
      for (const [index, { title }] of panels.entries()) {
        const { answer, ms } = await timed(`pages/${name}/panels/${index}?from=${fromMs}&to=${toMs}`);
        all.push({ title, ms, stride: answer.stride });
      }
      const [slowest] = all.toSorted((a, b) => b.ms - a.ms);
      results.push({
        page: name,
        range,
        sampled: `1 in ${Math.max(...all.map(({ stride }) => stride))}`,
        slowest: slowest.title,
        ms: slowest.ms,
      });
    }
  }
  console.table(results);
} finally {
  await sql.end();
  start.kill("SIGINT");
  await start.status;
  await Deno.remove(dir, { recursive: true });
}
