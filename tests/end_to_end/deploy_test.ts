/** All that can be tested of `compose.yaml` and `deploy/` without a Docker engine or Grafana. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import postgres from "postgres";
// deno-lint-ignore no-import-prefix -- what deno.json lists, every user downloads
import { parse } from "npm:yaml@2.8.1";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { DASHBOARDS_DIR, grafanaDashboards } from "../../scripts/dev/grafana.ts";
import { Brokers } from "../support/brokers.ts";
import { eventually } from "../support/eventually.ts";
import { serveFeeds, statusFeed, velibStation } from "../support/feed_server.ts";
import { newBucket, testWith } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { startPrometheus } from "../support/prometheus.ts";
import { Sandbox } from "../support/sandbox.ts";

const STAGES = ["ingest", "process", "sink", "dashboard", "poll"];

const storedDashboards = () =>
  Object.fromEntries(
    readdirSync(DASHBOARDS_DIR).map((name) => [name, JSON.parse(Deno.readTextFileSync(join(DASHBOARDS_DIR, name)))]),
  );

async function composeServices(sandbox, variables) {
  const files = ["--file", join(PROJECT_DIR, "compose.yaml"), "--env-file", join(PROJECT_DIR, ".env.example")];
  const { code, stdout, stderr } = await sandbox.spawnProgram("docker-compose", [...files, "config"], variables).ended;
  assert.equal(code, 0, stderr);
  return parse(stdout).services;
}

testWith(["docker-compose"], "compose.yaml has pinned images, health checks, and ports on loopback", async () => {
  await using sandbox = new Sandbox();
  const services = await composeServices(sandbox);
  assert.deepEqual(
    Object.keys(services).sort(),
    [...STAGES, "kafka", "postgres", "minio", "prometheus", "grafana"].sort(),
  );
  for (const [name, { image, healthcheck, ports = [], volumes }] of Object.entries(services)) {
    assert(healthcheck.test, name);
    if (!STAGES.includes(name)) assert(/:\D*\d+[.-]\d+/.test(image) && volumes.length > 0, name);
    for (const port of ports) assert.match(port.host_ip ?? port, /^127\.0\.0\.1/, name);
  }
  assert.equal(services.process.ports, undefined, "a published port would keep it to one copy");
});

testWith(
  ["docker-compose", "brokers", "s3"],
  "each stage runs with its command and settings from compose.yaml",
  async () => {
    await using brokers = new Brokers();
    await brokers.start();
    await using database = await new StandalonePostgres().start();
    using feed = serveFeeds(() =>
      Response.json(statusFeed(Math.floor(Date.now() / 1000), [velibStation(16107, 3, 4)]))
    );
    const bucket = newBucket();
    await using sandbox = new Sandbox({ POSTGRES_URL: database.url });
    const services = await composeServices(sandbox, {
      POSTGRES_PASSWORD: "secret",
      MINIO_ROOT_USER: bucket.AWS_ACCESS_KEY_ID,
      MINIO_ROOT_PASSWORD: bucket.AWS_SECRET_ACCESS_KEY,
      GBFS_FEED: `${feed.url}/station_status.json`,
    });
    // What Docker's network would do: each name and container port becomes one on loopback.
    const ports = Object.fromEntries(STAGES.map((name) => [name, reservePort()]));
    const places = {
      "kafka:9092": brokers.url,
      "postgres:5432": `127.0.0.1:${database.port}`,
      "http://minio:9000": bucket.S3_ENDPOINT,
      "ingest:8080": `127.0.0.1:${ports.ingest}`,
      "0.0.0.0": "127.0.0.1",
    };
    const stages = await Promise.all(STAGES.map(async (name) => {
      const { command, environment, healthcheck } = services[name];
      const local = (text) =>
        text.replace(
          new RegExp(`${Object.keys(places).join("|")}|\\b8080\\b`, "g"),
          (found) => places[found] ?? ports[name],
        );
      const unset = Object.keys(sandbox.settings).map((variable) => [variable, undefined]);
      const settings = Object.entries(environment).map(([variable, value]) => [variable, local(value)]);
      const running = sandbox.spawn(command.map(local), {
        ...Object.fromEntries([...unset, ...settings]),
        S3_BUCKET: bucket.S3_BUCKET,
      });
      await eventually(async () => {
        const { code } = await sandbox.spawnProgram(Deno.execPath(), healthcheck.test.slice(2).map(local)).ended;
        assert.equal(code, 0, running.stderr);
      });
      return running;
    }));

    await sandbox.hasRows("select bikes_available from velib_stations", [{ bikes_available: 7 }]);
    const headers = { authorization: `Bearer ${services.dashboard.environment.TIDEMARK_TOKEN}` };
    await eventually(async () => {
      const { isEmpty } = await (await fetch(`http://127.0.0.1:${ports.dashboard}/api/pages/velib/span`, { headers }))
        .json();
      assert.equal(isEmpty, false);
      const metrics = await (await fetch(`http://127.0.0.1:${ports.poll}/metrics`, { headers })).text();
      assert.match(metrics, /^tidemark_events_out_total.* [1-9]/m);
    });
    for (const stage of stages) assert.equal((await stage.stop("SIGTERM")).code, 0, stage.stderr);
    assert.deepEqual(readdirSync(sandbox.dir), [], "the image's user cannot write to its folder");
  },
);

testWith(["promtool"], "Prometheus takes its configuration, and the alerts fire when they should", async () => {
  await using sandbox = new Sandbox();
  const dir = join(PROJECT_DIR, "deploy", "prometheus");
  for (
    const args of [
      ["check", "config", "--syntax-only", join(dir, "prometheus.yaml")],
      ["check", "rules", join(dir, "alerts.yaml")],
      ["test", "rules", join(dir, "alerts_test.yaml")],
    ]
  ) {
    const { code, stdout, stderr } = await sandbox.spawnProgram("promtool", args).ended;
    assert.equal(code, 0, stdout + stderr);
  }
});

test("Grafana's dashboards are those that scripts/dev/grafana.ts writes", () => {
  assert.deepEqual(storedDashboards(), JSON.parse(JSON.stringify(grafanaDashboards())));
});

testWith(["minutes", "prometheus"], "every query of Grafana's dashboards gives rows from the demo", async () => {
  await using sandbox = new Sandbox();
  const [, url] = await (await sandbox.spawn(["demo"]).ready()).says(/Postgres +(\S+)/);
  const sql = postgres(url, { max: 1, onnotice() {} });
  await using _ = { [Symbol.asyncDispose]: () => sql.end() };
  const query = await startPrometheus(sandbox, [sandbox.url]);
  const targets = Object.values(storedDashboards()).flatMap(({ panels }) => panels).flatMap(({ targets }) => targets);
  assert(targets.filter(({ expr }) => expr).length >= 10 && targets.filter(({ rawSql }) => rawSql).length >= 20);

  const timeOf = (offsetMs) => `'${new Date(Date.now() + offsetMs).toISOString()}'`;
  for (const { expr, rawSql, format } of targets) {
    await eventually(async () => {
      if (expr) {
        const series = await query(expr.replaceAll("$__rate_interval", "1m"));
        return assert(series.some(({ value }) => Number.isFinite(value)), expr);
      }
      const rows = await sql.unsafe(
        rawSql.replaceAll("$__timeFrom()", timeOf(-3_600_000)).replaceAll("$__timeTo()", timeOf(0))
          .replaceAll("$__interval_ms", "5000"),
      );
      assert(rows.length > 0 && Object.values(rows[0]).some((value) => value !== null), rawSql);
      if (format !== "time_series") return;
      assert(rows[0].time instanceof Date && !("is_closed" in rows[0]), rawSql);
      assert(
        rows.every((row, index) => index === 0 || row.time >= rows[index - 1].time),
        "Grafana needs them in order",
      );
    });
  }
});
