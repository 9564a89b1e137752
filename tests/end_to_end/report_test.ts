import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { testWith } from "../support/needs.ts";
import { Sandbox } from "../support/sandbox.ts";

/** Nobody came on the 3rd. */
const HITS = [
  ["01 23:55", "FR", "Paris", 7],
  ["02 00:00", "FR", "Paris", 30],
  ["02 23:55", "FR", "Paris", 10],
  ["02 10:00", "US", "Paris", 20],
  ["02 10:00", "FR", "=Lyon", 10],
  ["02 10:00", "FR", "", 5],
  ["02 10:00", "", "", 25],
  ...Array.from({ length: 12 }, (_, index) => ["04 00:00", "DE", `Town ${index}`, 100 - index]),
];

async function withHits(sandbox) {
  await sandbox.start(["--pipelines", "web_traffic"]);
  const empty = await sandbox.run(["report"]);
  assert.deepEqual([empty.code, /no web traffic/.test(empty.stderr)], [1, true]);
  const values = HITS.map(([time, ...rest]) =>
    `('2026-03-${time}Z'::timestamptz, '${rest[0]}', '${rest[1]}', ${rest[2]})`
  );
  await sandbox.rows(`insert into web_traffic_by_location (window_start, window_end, country, city, num_hits, is_closed)
    select start, start + '5 min', country, city, hits, true from (values ${values}) given (start, country, city, hits)`);
}

test("the report ranks a day's cities, with 0 for a day without traffic and nothing for one outside the data", async () => {
  await using sandbox = new Sandbox();
  await withHits(sandbox);
  const report = async (...args) => (await sandbox.json(["report", "--format", "json", ...args])).map(Object.values);

  assert.deepEqual(await report("--day", "2026-03-02"), [
    ["2026-03-02", 1, "FR", "Paris", 40, 55, 40, 7, 0, -7],
    ["2026-03-02", 2, "US", "Paris", 20, 20, 20, 0, 0, 0],
    ["2026-03-02", 3, "FR", "=Lyon", 10, 55, 10, 0, 0, 0],
  ]);
  assert.deepEqual(await report("--day", "2026-03-01"), [["2026-03-01", 1, "FR", "Paris", 7, 7, 100, null, 40, null]]);
  const newest = await report();
  assert.deepEqual([newest.length, newest[9]], [10, ["2026-03-04", 10, "DE", "Town 9", 91, 1134, 8.02, 0, null, null]]);
  assert.deepEqual(await report("--day", "2026-03-03"), []);

  const { stdout } = await sandbox.run(["report", "--day", "2026-03-02", "--format", "csv"]);
  assert.match(
    stdout,
    /^day,rank,country,city,hits,country_hits,share_percent,hits_day_before,hits_day_after,change\r?\n/,
  );
  assert.match(stdout, /,Paris,40,55,40,7,0,-7\r?\n[^]*,'=Lyon,/);
  assert.match((await sandbox.run(["report", "--day", "2026-02-30"])).stderr, /--day/);
});

testWith(["script"], "on a terminal the report draws bars", async () => {
  await using sandbox = new Sandbox();
  await withHits(sandbox);
  const line = `'${Deno.execPath()}' task -q --config '${join(PROJECT_DIR, "deno.json")}' report --day 2026-03-02`;
  const { stdout } = await sandbox.spawnProgram("script", ["-qec", line, "/dev/null"]).ended;
  assert.deepEqual(stdout.match(/█+/g).map((bar) => bar.length), [20, 10, 5]);
});
