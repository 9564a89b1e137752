/** Made-up readings through Kafka to S3, while the sink and the store are struck. */
import assert from "node:assert/strict";
import { Brokers } from "../support/brokers.ts";
import { assertSameRows } from "../support/cases.ts";
import { eventually } from "../support/eventually.ts";
import { deltalake, download, duckdb, filesIn } from "../support/lake.ts";
import { logOf, readJsonTopic } from "../support/logs.ts";
import { newBucket, testWith } from "../support/needs.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { Random } from "../support/random.ts";
import { startS3Proxy } from "../support/s3_proxy.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";

const ONLY = ["--pipelines", "sensors"];
const PARTS = 8;
const isUpload = ({ method, url }) => method === "PUT" && url.endsWith(".parquet");
const isCommit = ({ method, url, isStored }) => method === "PUT" && url.endsWith(".json") && !isStored;

testWith(
  ["brokers", "s3", "peers"],
  "kills, a zombie and a failing store leave each row in the bucket once",
  async () => {
    await using brokers = new Brokers();
    await using postgres = new StandalonePostgres();
    await Promise.all([brokers.start(), postgres.start()]);
    const bucket = newBucket();
    using proxy = await startS3Proxy(bucket.S3_ENDPOINT);
    await using sandbox = new Sandbox({
      ...bucket,
      S3_ENDPOINT: proxy.url,
      KAFKA_URL: brokers.url,
      POSTGRES_URL: postgres.url,
      TIDEMARK_QUIET_PERIOD: "1s",
      TIDEMARK_SESSION_TIMEOUT: "6s",
      TIDEMARK_PARQUET_ROLL_AGE: "300ms",
    });
    const generate = ["generate", "sensors", "--history", "7h", "--rate", "2", "--count", "40000", "--print"];
    const events = await sandbox.json(generate);
    let sink = sandbox.spawn(["sink", ...ONLY]);
    await Promise.all(
      [sink, sandbox.spawn(["ingest", ...ONLY]), sandbox.spawn(["process", ...ONLY])].map((stage) => stage.ready()),
    );

    let sent = 0;
    const sendPart = () =>
      sandbox.post(jsonLines(events.slice(sent, sent += events.length / PARTS)), { source: "sensors" });
    const tableHasAllSent = () => sandbox.hasRows("select sum(readings)::int as sent from sensor_metrics", [{ sent }]);
    const bucketHasAllClosed = () =>
      eventually(async () => {
        await tableHasAllSent();
        const closed = await sandbox.rows("select count(*) as rows from sensor_metrics where is_closed");
        assert.deepEqual(
          await duckdb(`select count(*) as rows from ${filesIn(await download(bucket, sandbox.dir), "curated")}`),
          closed,
        );
      });
    /** Sends a part, and strikes at the first such request. */
    const strikeAt = async (moment, isWanted, strike) => {
      let struck;
      proxy[moment] = (request) => {
        if (!isWanted(request)) return;
        proxy[moment] = () => {};
        return struck = strike();
      };
      await sendPart();
      await eventually(() => assert(struck, `no request came to strike at ${moment}`));
      await struck;
    };
    const kill = async () => {
      await sink.stop("SIGKILL");
      sink = sandbox.spawn(["sink", ...ONLY]);
      return "down";
    };

    await strikeAt("decide", isUpload, kill);
    await strikeAt("afterStored", isUpload, kill);
    await strikeAt("decide", isCommit, kill);
    await strikeAt("afterStored", isCommit, kill);

    // The zombie's upload lands, and it wakes, only after its successor has finished that range and the next.
    const zombie = sink;
    await strikeAt("decide", isUpload, async () => {
      zombie.signal("SIGSTOP");
      sink = sandbox.spawn(["sink", ...ONLY]);
      await sendPart();
      await bucketHasAllClosed().finally(() => zombie.signal("SIGCONT"));
    });

    proxy.decide = () => "down";
    await sendPart();
    await tableHasAllSent();
    await eventually(() => assert.match(zombie.stderr + sink.stderr, /Waiting for s3:/));
    const random = new Random(1);
    proxy.decide = () => random.pick(["error", "lose answer", undefined, undefined, undefined, undefined]);
    await sendPart();
    await sandbox.post({ device_id: "last", ts: Date.now() }, { source: "sensors" });
    sent++;
    await sandbox.hasRows("select device_id from sensor_metrics where not is_closed", [{ device_id: "last" }]);
    await bucketHasAllClosed();

    const minutes = Map.groupBy(events, ({ ts, device_id }) => `${ts.slice(0, 16)} ${device_id}`);
    const expected = [...minutes.values()].map((group) => {
      const measured = (name) => group.flatMap((event) => event[name] ?? []);
      const [{ ts, device_id }, temperatures] = [group[0], measured("temperature_c")];
      return {
        window_start: `${ts.slice(0, 16)}:00.000Z`,
        device_id,
        readings: group.length,
        avg_temperature_c: temperatures.reduce((a, b) => a + b, 0) / temperatures.length || null,
        max_vibration_g: measured("vibration_g").sort((a, b) => a - b).at(-1),
        date: `${ts.slice(0, 10)}T00:00:00.000Z`,
        hour: Number(ts.slice(11, 13)),
      };
    });
    const files = filesIn(sandbox.dir, "curated");
    assertSameRows(await duckdb(`select * replace (hour::int as hour) from ${files}`), expected);
    assert.deepEqual(
      (await duckdb(`describe select * exclude (hour) from ${files}`)).map((row) => row.column_type),
      ["TIMESTAMP WITH TIME ZONE", "TIMESTAMP WITH TIME ZONE", "VARCHAR", "BIGINT", "DOUBLE", "DOUBLE", "DATE"],
    );
    // The last commit follows its files, through a store that is still failing.
    await eventually(async () => {
      const [rows, types, partitions] = await deltalake(
        `s3://${bucket.S3_BUCKET}/curated`,
        'result = [sql("select * from t"), [field.type.type for field in table.schema().fields], table.metadata().partition_columns]',
        bucket,
      );
      const iso = (time) => new Date(time).toISOString();
      assertSameRows(
        rows.map((row) => ({ ...row, window_start: iso(row.window_start), date: iso(row.date) })),
        expected,
      );
      assert.deepEqual([types, partitions], [[
        "timestamp",
        "timestamp",
        "string",
        "long",
        "double",
        "double",
        "date",
        "integer",
      ], ["date", "hour"]]);
    });

    const alerts = events.filter((event) => event.temperature_c > 85 || event.vibration_g > 0.5).map((
      { ts, device_id },
    ) => ({ ts, device_id }));
    await using log = await logOf(sandbox);
    assertSameRows(await readJsonTopic(log, "sensor_alerts"), alerts);
    await eventually(async () => assertSameRows(await sandbox.rows("table sensor_alerts"), alerts));
    for (const { code, stderr } of [sink, zombie]) assert(code === undefined && !stderr.includes("    at "), stderr);
  },
);
