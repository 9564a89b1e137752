import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { dataFilesIn, duckdb, filesIn, lakeOf } from "../support/lake.ts";
import { newBucket, testWith } from "../support/needs.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";

const WEB = ["--pipelines", "web_traffic"];
const hit = (event_time, more) => ({ url: "/", event_time, ...more });
const hasCounted = (sandbox, hits) =>
  sandbox.hasRows("select sum(num_hits)::int as hits from aggregated_web_traffic", [{ hits }]);

test("a clean stop writes every event in its own hour, and two hours that alternate make two files", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_PARTITIONS: "4", TIDEMARK_PARQUET_ROLL_AGE: "1h" });
  const start = await sandbox.start();
  for (let index = 0; index < 40; index++) {
    await sandbox.post(hit(index % 2 ? "2026-03-01T23:59:59.999Z" : "2026-03-02T00:00:00Z", { ip: "81.2.69.142" }));
  }
  await sandbox.post(jsonLines([hit("2026-03-02T00:30:00Z"), hit("2015-05-17T10:05:03Z")]));
  await sandbox.post({ station_id: 1, stationCode: "16107", num_bikes_available: 3 }, { source: "velib" });
  await hasCounted(sandbox, 42);
  await sandbox.hasRows("select bikes_available from velib_stations", [{ bikes_available: 3 }]);
  assert.equal((await start.stop()).code, 0);

  const lake = lakeOf(sandbox);
  assert.deepEqual(dataFilesIn(lake, "web_traffic").map((path) => path.split("/part-")[0]), [
    "date=2015-05-17/hour=10",
    "date=2026-03-01/hour=23",
    "date=2026-03-02/hour=00",
  ]);
  assert.deepEqual(
    await duckdb(
      `select hour::int as hour, country, ip, count(*) as hits from ${
        filesIn(lake, "web_traffic")
      } group by all order by all`,
    ),
    [
      { hour: 0, country: "", ip: "", hits: 1 },
      { hour: 0, country: "GB", ip: "81.2.69.142", hits: 20 },
      { hour: 10, country: "", ip: "", hits: 1 },
      { hour: 23, country: "GB", ip: "81.2.69.142", hits: 20 },
    ],
  );
  assert.deepEqual(await duckdb(`select postcode, bikes_available from ${filesIn(lake, "velib")}`), [{
    postcode: "75016",
    bikes_available: 3,
  }]);
});

for (const [setting, addresses] of [["truncate", ["81.2.69.0", "2a01:cb00:12::", ""]], ["drop", ["", "", ""]]]) {
  test(`"${setting}" leaves no whole address in the archive, and a file rolls by age when traffic stops`, async () => {
    await using sandbox = new Sandbox({ WEB_TRAFFIC_ARCHIVE_IP: setting, TIDEMARK_PARQUET_ROLL_AGE: "300ms" });
    await sandbox.start(WEB);
    const given = ["81.2.69.142:443", "2a01:cb00:12:3456::1", "81.2.69.142, 10.0.0.1"];
    await sandbox.post(jsonLines(given.map((ip, index) => hit(index, { ip, headers: { "x-real-ip": ip } }))));
    assert.deepEqual(
      await eventually(() =>
        duckdb(`select ip, country, headers from ${filesIn(lakeOf(sandbox), "web_traffic")} order by event_time`)
      ),
      ["GB", "FR", ""].map((country, index) => ({ ip: addresses[index], country, headers: "" })),
    );
  });
}

testWith(["minutes"], "a backfill over more than a thousand hours rolls by size, and has each event once", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_PARQUET_ROLL_MB: "1", TIDEMARK_PARQUET_ROLL_AGE: "1h" });
  const start = await sandbox.start(WEB);
  const hits = Array.from(
    { length: 12_000 },
    (_, index) => hit(1.6e12 + index * 360_000, { url: `/${index}/${"x".repeat(300)}` }),
  );
  await sandbox.run(["send", "web_traffic", sandbox.write("hits.jsonl", jsonLines(hits))]);
  await hasCounted(sandbox, hits.length);
  await eventually(() => assert(dataFilesIn(lakeOf(sandbox), "web_traffic").length > 200));
  await start.stop("SIGKILL");

  await sandbox.start(WEB, { TIDEMARK_PARQUET_ROLL_AGE: "1s" });
  const query = `select count(*) as hits, count(distinct url) as urls, count(distinct (date, hour)) as hours,
    count(*) filter (date + to_hours(hour::int) != date_trunc('hour', epoch_ms(epoch_ms(event_time)))) as misplaced
    from ${filesIn(lakeOf(sandbox), "web_traffic")}`;
  await eventually(async () =>
    assert.deepEqual(await duckdb(query), [{ hits: 12_000, urls: 12_000, hours: 1201, misplaced: 0 }])
  );
});

testWith(["s3"], "a store that is set up wrongly is named at the start", async () => {
  await using sandbox = new Sandbox();
  for (
    const [settings, message] of [
      [{ S3_BUCKET: "lake" }, /S3_BUCKET with no S3_ENDPOINT means AWS, and needs AWS_ACCESS_KEY_ID/],
      [{ ...newBucket(), S3_BUCKET: "../other" }, /S3_BUCKET must be a bucket's name/],
      [
        { ...newBucket(), AWS_ACCESS_KEY_ID: "", MINIO_ROOT_USER: "nobody", MINIO_ROOT_PASSWORD: "hunter2" },
        /403 InvalidAccessKeyId/,
      ],
    ]
  ) {
    const { code, stderr } = await sandbox.run(["sink", ...WEB], settings);
    assert.match(stderr, message);
    assert(code === 1 && !/hunter2| {4}at /.test(stderr), stderr);
  }
});
