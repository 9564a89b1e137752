import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { testWith } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { startPrometheus } from "../support/prometheus.ts";
import { parseLines, Sandbox } from "../support/sandbox.ts";

const WEB = ["--pipelines", "web_traffic"];

async function statusOf(url) {
  const response = await fetch(url);
  await response.body.cancel();
  return response.status;
}

testWith(["prometheus", "promtool"], "Prometheus scrapes every stage, and its counts are the true ones", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_TOKEN: "s3cret", TIDEMARK_PARTITIONS: "1" });
  const headers = { authorization: "Bearer s3cret" };
  const ports = [reservePort(), reservePort()].map(String);
  await Promise.all(
    [["ingest"], ["process", "--workers", "2", "--port", ports[0]], ["sink", "--port", ports[1]], ["dashboard"]]
      .map((args) => sandbox.spawn([...args, ...WEB]).ready()),
  );
  const urls = [sandbox.url, ...ports.map((port) => `http://127.0.0.1:${port}`), sandbox.dashboardUrl];
  const hits = Array.from({ length: 200 }, (_, index) => ({ url: "/", referrer: `https://${index}.example` }));
  await sandbox.post([...hits, { url: "/", event_time: "2020-01-01" }, { url: "/", event_time: "soon" }], { headers });
  await (await fetch(`${sandbox.url}/v1/events/made_up`, { method: "POST", body: "{}", headers })).body.cancel();

  const query = await startPrometheus(sandbox, urls, "s3cret");
  for (
    const [expression, expected] of [
      ['sum(tidemark_events_in_total{stage="ingest"})', 202],
      ['sum(tidemark_events_out_total{stage="ingest"})', 201],
      ["sum(tidemark_rejected_total)", 1],
      ["sum(tidemark_dead_total)", 1],
      ['sum(tidemark_events_in_total{stage="source"})', 201],
      ["sum(tidemark_late_total)", 1],
      ['max(tidemark_lag_records{name!~".*/"})', 0],
      ['max(tidemark_watermark_delay_seconds{stage="source"}) > bool 0', 1],
      ['sum(tidemark_state_bytes{name="hits_by_referrer"}) > bool 200 * 100', 1],
      ['sum(tidemark_events_out_total{name="aggregated_web_traffic"}) >= bool 201', 1],
      ["count(count by (stage) (tidemark_commit_seconds_count > 0))", 4],
      ["count(tidemark_receipt_to_row_seconds_sum > 0)", 2],
    ]
  ) await eventually(async () => assert.deepEqual(await query(expression), [{ value: expected }], expression));

  for (const url of urls) {
    assert.equal(await statusOf(`${url}/metrics`), 401);
    const text = await (await fetch(`${url}/metrics`, { headers })).text();
    assert.doesNotMatch(text, /example|made_up/);
    const { code, stdout, stderr } = await sandbox.spawnProgram("promtool", ["check", "metrics"], {}, text).ended;
    assert.equal(code, 0, stdout + stderr);
  }
});

test("a stage is ready only while its Postgres answers, and logs JSON when not on a terminal", async () => {
  await using postgres = await new StandalonePostgres().start();
  await using sandbox = new Sandbox({ POSTGRES_URL: postgres.url, TIDEMARK_LOG_FORMAT: undefined });
  const port = reservePort();
  const stages = [["sink", "--port", String(port)], ["dashboard"]].map((args) => sandbox.spawn([...args, ...WEB]));
  const answer = (path, status) =>
    Promise.all(
      [`http://127.0.0.1:${port}`, sandbox.dashboardUrl]
        .map((url) => eventually(async () => assert.equal(await statusOf(url + path), status))),
    );
  await answer("/readyz", 200);
  await postgres.stop();
  await answer("/readyz", 503);
  await answer("/healthz", 200);
  await postgres.start();
  await answer("/readyz", 200);

  for (const stage of stages) {
    const lines = parseLines((await stage.stop()).stderr);
    for (const line of lines) assert.deepEqual(Object.keys(line), ["time", "level", "message"]);
    assert(lines.some(({ level, message }) => level === "warn" && message.includes("Postgres")), stage.stderr);
  }
});
