import assert from "node:assert/strict";
import { test } from "node:test";
import { testOnEachLog } from "../support/brokers.ts";
import { assertSameRows, readCase } from "../support/cases.ts";
import { eventually } from "../support/eventually.ts";
import { duckdb, filesIn, lakeOf } from "../support/lake.ts";
import { logOf, readJsonTopic } from "../support/logs.ts";
import { sharedFile, testWith } from "../support/needs.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";

const EVENTS = sharedFile("cases/sensors/events.jsonl");
const SENSORS = { source: "sensors" };

testWith(["shared"], "batch gives the right metrics and alerts", async () => {
  await using sandbox = new Sandbox();
  for (const table of ["sensor_metrics", "sensor_alerts"]) {
    assertSameRows(
      await sandbox.json(["batch", "sensors", EVENTS, "--table", table, "--format", "json"]),
      readCase(`sensors/${table}`),
    );
  }
});

testOnEachLog(["shared"], "the running stages give the right tables, topic and files", async (settings) => {
  await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARQUET_ROLL_AGE: "1s" });
  await sandbox.start(["--pipelines", "sensors"]);
  await sandbox.run(["send", "sensors", EVENTS]);
  await sandbox.post({ device_id: "last", ts: "2026-03-02T02:00:00Z" }, SENSORS);
  const [metrics, alerts] = ["metrics", "alerts"].map((table) => readCase(`sensors/sensor_${table}`));
  await using log = await logOf(sandbox);
  await eventually(async () => {
    assertSameRows(await sandbox.rows("select * from sensor_metrics where is_closed"), metrics);
    assertSameRows(await sandbox.rows("table sensor_alerts"), alerts);
    assertSameRows(await readJsonTopic(log, "sensor_alerts"), alerts);
    assertSameRows(await duckdb(`from ${filesIn(lakeOf(sandbox), "curated")}`), metrics);
  });
});

test("a missing measure is no zero, a late reading amends and alerts, and equal readings are two alerts", async () => {
  await using sandbox = new Sandbox({ SENSOR_MAX_TEMPERATURE_C: "60" });
  const start = await sandbox.start(["--pipelines", "sensors"]);
  const at = (time, measures) => ({ device_id: 7, ts: `2025-08-17T12:${time}Z`, ...measures });
  const { body } = await sandbox.post(
    jsonLines([
      at("00:01", { temperature_c: 10 }),
      at("00:02", { temperature_c: "20", vibration_g: "" }),
      at("00:03", { temperature_c: null }),
      at("05:00", { vibration_g: 0.6 }),
      at("05:00", { vibration_g: 0.6 }),
      { device_id: "no time" },
      at("05:00", { temperature_c: "hot" }),
    ]),
    SENSORS,
  );
  assert.deepEqual(body.errors.map(({ message }) => message), [
    "ts is required",
    "temperature_c: expected number, received string",
  ]);
  const select =
    "select readings, avg_temperature_c as mean, max_vibration_g as highest, is_closed from sensor_metrics order by window_start";
  const open = { readings: 2, mean: null, highest: 0.6, is_closed: false };
  await sandbox.hasRows(select, [{ readings: 3, mean: 15, highest: null, is_closed: true }, open]);

  await sandbox.post(at("00:04", { temperature_c: 90 }), SENSORS);
  await sandbox.hasRows(select, [{ readings: 4, mean: 40, highest: null, is_closed: true }, open]);
  const reasons = ["temperature_c > 60", "vibration_g > 0.5", "vibration_g > 0.5"].map((reason) => ({
    device_id: "7",
    reason,
  }));
  await sandbox.hasRows("select device_id, reason from sensor_alerts order by ts", reasons);

  const replay = await sandbox.run(["replay", "sensors"], { SENSOR_MAX_VIBRATION_G: "1" });
  assert.match(replay.stdout, /sensor_alerts: replaced 3 rows with 1/);
  await start.stop();
  assert.deepEqual(await duckdb(`select readings, avg_temperature_c from ${filesIn(lakeOf(sandbox), "curated")}`), [
    { readings: 3, avg_temperature_c: 15 },
  ]);
  const refused = await sandbox.run(["start"], { SENSOR_MAX_VIBRATION_G: "much" });
  assert.deepEqual([refused.code, refused.stderr], [1, "SENSOR_MAX_VIBRATION_G is wrong: expected number.\n"]);
});
