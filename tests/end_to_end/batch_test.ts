import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { sharedFile, testWith } from "../support/needs.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";
import { APACHE_LOG, expectedWebRows } from "../support/web_case.ts";

const BY_REFERRER = ["--table", "aggregated_web_traffic"];
const hitsIn = (rows) => rows.reduce((sum, row) => sum + row.num_hits, 0);

testWith(["shared"], "batch gives the right rows for real access logs", async () => {
  await using sandbox = new Sandbox();
  const rows = await sandbox.json(["batch", "web_traffic", APACHE_LOG, ...BY_REFERRER, "--format", "json"]);
  assert.deepEqual(rows.map(({ window_end: _, is_closed: __, ...row }) => row), expectedWebRows());
  assert.deepEqual([rows.length, hitsIn(rows), rows.every((row) => row.is_closed)], [1738, 10_000, true]);

  const shop = `web_traffic=${sharedFile("data/web/shop_2019.log")}`;
  const places = await sandbox.json([
    "batch",
    "web_traffic",
    shop,
    "--table",
    "web_traffic_by_location",
    "--format",
    "json",
  ]);
  assert.deepEqual([hitsIn(places), places[0].window_start], [1000, "2019-01-22T00:25:00.000Z"]);
  assert(hitsIn(places.filter((row) => row.country === "IR")) > 100);
  assert.deepEqual([...Deno.readDirSync(sandbox.dir)], []);
});

test("batch reads standard input, sets and renames fields, and ignores the machine's zone", async () => {
  await using sandbox = new Sandbox({ TZ: "Asia/Tehran" });
  const input = jsonLines([{ path: "/", at: "2024-01-01 10:04:59.999" }, {
    path: "/",
    at: "2024-01-01T10:05:00",
    host: "own",
  }]);
  const flags = ["--rename", "path=url", "--rename", "at=event_time", "--set", "host=Given", "--format", "json"];
  const rows = await sandbox.json(["batch", "web_traffic", "-", ...BY_REFERRER, ...flags], {}, input);
  assert.deepEqual(rows.map((row) => [row.window_start, row.host]), [["2024-01-01T10:00:00.000Z", "given"], [
    "2024-01-01T10:05:00.000Z",
    "own",
  ]]);
});

test("a --rename that finds its field in none of the files is named", async () => {
  await using sandbox = new Sandbox();
  const french = sandbox.write("a.csv", "device_id,ts,Valeur\nm1,2026-01-01 10:00,3\n");
  const english = sandbox.write("b.csv", "device_id,ts,Value\nm2,2026-01-01 10:00,4\n");
  const saidOf = async (...files) =>
    (await sandbox.run(["batch", "sensors", ...files, "--table", "sensor_metrics", "--rename", "value=temperature_c"]))
      .stderr;
  assert.equal(await saidOf(french), '--rename found no field "value".\n1 accepted, 0 rejected\n');
  assert.equal(await saidOf(french, english), "2 accepted, 0 rejected\n");
});

test("events' text stays text in a spreadsheet and on a terminal", async () => {
  await using sandbox = new Sandbox();
  const file = sandbox.write(
    "a.json",
    JSON.stringify([{ url: "/", host: "\x1b[2J", referrer: '=1+"2",3', event_time: 0 }]),
  );
  const print = async (format) =>
    (await sandbox.run(["batch", "web_traffic", file, ...BY_REFERRER, "--format", format])).stdout;
  assert.equal(
    await print("csv"),
    "window_start,window_end,host,referrer,num_hits,is_closed\n" +
      `1970-01-01T00:00:00.000Z,1970-01-01T00:05:00.000Z,\x1b[2j,"'=1+""2"",3",1,true\n`,
  );
  assert.match(await print("table"), / \\x1b\[2j {2}=1\+"2",3 +1 {2}true\n$/);
});

test("bad lines are named, and a file with nothing usable fails", async () => {
  await using sandbox = new Sandbox();
  const some = await sandbox.run([
    "batch",
    "web_traffic",
    sandbox.write("some.jsonl", '{"url":"/","event_time":"2026-01-01"}\n\n{}\n'),
    ...BY_REFERRER,
  ]);
  assert.deepEqual([some.code, some.stderr], [0, "some.jsonl, line 3: url is required\n1 accepted, 1 rejected\n"]);
  const none = await sandbox.run(["batch", "web_traffic", sandbox.write("page.html", "<html>\n"), ...BY_REFERRER]);
  assert.deepEqual([none.code, none.stdout], [1, ""]);
  assert.match(none.stderr, /line 1: not a line of.*No usable event in page.html. It is not JSON, CSV/s);
});

test("generated traffic is valid, varied and located", async () => {
  await using sandbox = new Sandbox();
  const { stdout } = await sandbox.run(["generate", "web_traffic", "--rate", "1e6", "--count", "3000", "--print"]);
  const places = await sandbox.json(
    ["batch", "web_traffic", "-", "--table", "web_traffic_by_location", "--format", "json"],
    {},
    stdout,
  );
  assert.equal(hitsIn(places.filter((row) => row.country !== "")), 3000);
  assert(new Set(places.map((row) => row.country)).size >= 8);
});

test("the manual's pipeline compiles and runs", async () => {
  await using sandbox = new Sandbox();
  const [, code] = /```ts\n(.*?)```/s.exec(
    Deno.readTextFileSync(new URL("../../docs/first_pipeline.md", import.meta.url)),
  );
  const check = (text) => {
    sandbox.write("growth.ts", text);
    return sandbox.spawnProgram(Deno.execPath(), ["check", "--config", join(PROJECT_DIR, "deno.json"), "growth.ts"])
      .ended;
  };
  const misspelt = await check(
    code.replace('groupBy("plan")', 'groupBy("plna")').replace('sum("seats")', 'sum("plan")'),
  );
  assert.match(misspelt.stderr, /"plna".*OverNumbers<"plan",/s);
  assert.equal((await check(code)).code, 0);
  const [row] = await sandbox.json(["batch", "growth.ts", "-", "--format", "json"], {}, '{"plan": "team", "seats": 5}');
  assert.deepEqual([row.plan, row.signups, row.seats], ["team", 1, 5]);
});

testWith(["shared"], "each sample log is read whole, and a host has no port", async () => {
  await using sandbox = new Sandbox();
  for (
    const [file, hits, host] of [["caddy.jsonl", 4, "mirrors.tnonline.net"], ["cloudflare.json", 1, "www.ripe.net"], [
      "iis_w3c.log",
      210,
      "",
    ]]
  ) {
    const rows = await sandbox.json([
      "batch",
      "web_traffic",
      sharedFile(`data/web/${file}`),
      "--table",
      "aggregated_web_traffic",
      "--format",
      "json",
    ]);
    assert.deepEqual([rows.reduce((sum, row) => sum + row.num_hits, 0), [...new Set(rows.map((row) => row.host))]], [
      hits,
      [host],
    ]);
    assert(rows.every((row) => row.window_start < "2025"));
  }
});

testWith(
  ["shared"],
  "a machine's CSV goes through `sensors` with --set and --rename, and says so without them",
  async () => {
    await using sandbox = new Sandbox();
    const args = [
      "batch",
      "sensors",
      sharedFile("data/sensor/machine_temperature_system_failure.csv"),
      "--table",
      "sensor_metrics",
    ];
    const flags = [
      "--set",
      "device_id=m1",
      "--rename",
      "timestamp=ts",
      "--rename",
      "value=temperature_c",
      "--time-zone",
      "Asia/Tokyo",
    ];
    const rows = await sandbox.json([...args, ...flags, "--format", "json"]);
    assert.deepEqual([rows.length, rows.reduce((sum, row) => sum + row.readings, 0)], [22_683, 22_695]);
    assert.deepEqual([rows[0].window_start, rows[0].avg_temperature_c], ["2013-12-02T12:15:00.000Z", 73.96732207]);
    const { code, stderr } = await sandbox.run(args);
    assert(
      code === 1 && /line 2: ts is required.*columns "timestamp", "value"\. --rename and --set/s.test(stderr),
      stderr,
    );
  },
);
