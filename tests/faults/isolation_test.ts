/** Under `start`, one failure stays where it is. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { deltalake, duckdb, filesIn, lakeOf } from "../support/lake.ts";
import { testWith } from "../support/needs.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SmallDisk } from "../support/small_disk.ts";

function setUp() {
  const sandbox = new Sandbox({ TIDEMARK_PARQUET_ROLL_AGE: "100ms" });
  const pipelines = writeReadingsModule(sandbox, "readings", "{ hasArchive: true }");
  const events = (count) => Array.from({ length: count }, () => ({ device: crypto.randomUUID(), at: "2026-01-01" }));
  const troubled = (stages) => stages.filter(({ state }) => state !== "ok");
  return Object.assign(sandbox, {
    pipelines,
    sentCount: 0,
    trySending: async (count) => (await sandbox.post(events(count), { source: "readings" })).status,
    async send(count) {
      assert.equal(await sandbox.trySending(count), 200);
      sandbox.sentCount += count;
    },
    tableHasAll: (table) => sandbox.hasRows(`select count(*) from ${table}`, [{ count: sandbox.sentCount }]),
    lakeHasAll: () =>
      eventually(async () =>
        assert.deepEqual(await duckdb(`select count(*) as n from ${filesIn(lakeOf(sandbox), "readings")}`), [{
          n: sandbox.sentCount,
        }])
      ),
    /** Waits until `status`, the health page and the metrics all show just those stages as failing. */
    failingAre: (names, cause) =>
      eventually(async () => {
        const health = await (await fetch(`${sandbox.dashboardUrl}/api/health`)).json();
        for (const stages of [await sandbox.json(["status", "--json", ...pipelines]), health.stages]) {
          assert.deepEqual(
            troubled(stages).map(({ name, state }) => [name, state]),
            names.map((name) => [name, "failing"]),
          );
          for (const { problem } of troubled(stages)) assert.match(problem, cause);
        }
        const metrics = await (await fetch(`${sandbox.url}/metrics`)).text();
        assert.deepEqual(
          [...metrics.matchAll(/^tidemark_failing_tasks\{.*name="(.*)"\} 1/gm)].map(([, name]) => name),
          names,
        );
      }),
  });
}

test("a table that no longer fits fails alone, and catches up once it is mended", async () => {
  await using sandbox = setUp();
  const running = await sandbox.start([...sandbox.pipelines, "--workers", "2"]);
  await sandbox.send(10);
  await sandbox.tableHasAll("readings_events");
  await sandbox.rows("alter table readings_events rename column at to moment");
  await sandbox.send(10);
  await sandbox.failingAre(["readings_events"], /existing table readings_events: at is missing/);
  await sandbox.send(10);
  await sandbox.tableHasAll("readings");
  await sandbox.lakeHasAll();
  assert.equal(await fetch(`${sandbox.url}/readyz`).then((response) => response.text()), "ready\n");
  assert.match(
    (await sandbox.run(["status", ...sandbox.pipelines])).stdout,
    /sink readings_events, failing: Cannot write/,
  );

  await sandbox.rows("alter table readings_events rename column moment to at");
  await sandbox.tableHasAll("readings_events");
  await sandbox.failingAre([]);
  await running.says(/table readings_events is running again/);
  assert.equal((await running.stop()).code, 0);
});

test("an error in a promise that a custom sink does not wait for is reported, and ends nothing", async () => {
  await using sandbox = new Sandbox();
  const path = sandbox.write(
    "hook.ts",
    `import { customSink, pipeline, postgresTable, source, timestamp, z } from "${import.meta.resolve("../../mod.ts")}";
    const hook = customSink("hook", { write() { Promise.reject(new Error("the hook is down")); } });
    const pings = source("pings", { schema: z.object({ id: z.int(), at: timestamp().optional() }), time: "at", lateness: "0s" });
    export default pipeline("hook", [pings.to(hook), pings.to(postgresTable("pings"))]);`,
  );
  const running = await sandbox.start(["--pipelines", path]);
  await sandbox.post([{ id: 1 }], { source: "pings" });
  await running.says(/thrown outside any task.*the hook is down \(at .*hook\.ts/);
  await sandbox.post([{ id: 2 }], { source: "pings" });
  await sandbox.hasRows("select count(*) from pings", [{ count: 2 }]);
  assert.equal((await running.stop()).code, 0);
});

test("a sink that is run alone still exits", async () => {
  await using sandbox = setUp();
  const stages = await Promise.all(
    ["ingest", "process", "sink"].map((stage) => sandbox.spawn([stage, ...sandbox.pipelines]).ready()),
  );
  await sandbox.rows("alter table readings_events rename column at to moment");
  await sandbox.send(1);
  assert.equal((await stages[2].ended).code, 1);
});

testWith(["peers"], "a constraint on a Delta table fails its sink alone, until it is dropped", async () => {
  await using sandbox = setUp();
  await sandbox.start(sandbox.pipelines);
  await sandbox.send(10);
  const table = join(lakeOf(sandbox), "readings");
  await eventually(async () =>
    assert.deepEqual(await deltalake(table, "result = sql('select count(*) as n from t')"), [{ n: 10 }])
  );
  await deltalake(table, `table.alter.add_constraint({"named": "device is not null"})`);
  await sandbox.send(10);
  await sandbox.failingAre(["readings/"], /delta\.constraints\.named/);
  await sandbox.send(10);
  await sandbox.tableHasAll("readings_events");
  await deltalake(table, `table.alter.drop_constraint("named")`);
  await sandbox.lakeHasAll();
  await sandbox.failingAre([]);
});

testWith(["peers"], "a RESTORE of a Delta table stops its sink, which says how many rows are gone", async () => {
  await using sandbox = setUp();
  const running = await sandbox.start(sandbox.pipelines);
  const table = join(lakeOf(sandbox), "readings");
  const versionWith = (n) =>
    eventually(async () => {
      const [version, rows] = await deltalake(table, "result = [table.version(), sql('select count(*) as n from t')]");
      assert.deepEqual(rows, [{ n }]);
      return version;
    });
  await sandbox.send(110);
  const earlier = await versionWith(110);
  await sandbox.send(200);
  await versionWith(310);
  await deltalake(table, `table.restore(${earlier})`);
  await sandbox.send(5);
  await running.says(/readings\/ has stopped.*is missing 200 rows that this task wrote, since a RESTORE/);
  await running.stop();
  assert.match((await sandbox.run(["start", ...sandbox.pipelines])).stderr, /is missing 200 rows/);

  await (await sandbox.start([...sandbox.pipelines, "--accept-gaps"])).stop();
  await sandbox.start(sandbox.pipelines);
  await sandbox.send(1);
  await versionWith(116);
});

testWith(
  ["minutes", "mount"],
  "on a full disk under Postgres only the tables wait, and they lose nothing",
  async () => {
    await using sandbox = setUp();
    using disk = new SmallDisk(join(sandbox.dir, ".tidemark", "postgres"));
    const running = await sandbox.start(sandbox.pipelines);
    await sandbox.send(100);
    await sandbox.tableHasAll("readings");
    disk.fill();
    await sandbox.send(2000);
    await sandbox.failingAre(["readings", "readings_events"], /Postgres/);
    // A server that has ended, as one does when its journal cannot grow, cannot start again on a full disk.
    const { postgresPid } = sandbox;
    running.signal("SIGSTOP");
    Deno.kill(postgresPid, "SIGQUIT");
    await eventually(() => assert.equal(sandbox.postgresPid, undefined));
    Deno.truncateSync(join(disk.path, "server.log"));
    disk.fill();
    running.signal("SIGCONT");
    await running.says(/Cannot start the embedded Postgres.*The rest goes on/);
    await sandbox.send(100);
    await sandbox.lakeHasAll();
    await sandbox.failingAre(["readings", "readings_events"], /Postgres/);
    assert.equal((await fetch(`${sandbox.url}/readyz`)).status, 200);

    disk.free();
    await sandbox.tableHasAll("readings");
    await sandbox.tableHasAll("readings_events");
    await sandbox.failingAre([]);
    assert.equal((await running.stop()).code, 0);
  },
);

testWith(["mount"], "on a full disk under the lake only Parquet waits, and no file is cut short", async () => {
  await using sandbox = setUp();
  using disk = new SmallDisk(lakeOf(sandbox));
  const running = await sandbox.start(sandbox.pipelines);
  disk.fill();
  await sandbox.send(2000);
  await sandbox.failingAre(["readings/"], /No space left/);
  await sandbox.tableHasAll("readings_events");
  disk.free();
  await sandbox.lakeHasAll();
  await sandbox.failingAre([]);
  assert.deepEqual(readdirSync(join(lakeOf(sandbox), ".drafts")), []);
  await running.stop();
});

testWith(
  ["mount"],
  "on a full disk under the log the collector answers 503, and all that it accepted arrives",
  async () => {
    await using sandbox = setUp();
    using disk = new SmallDisk(join(sandbox.dir, ".tidemark"));
    const running = await sandbox.start(sandbox.pipelines);
    await sandbox.send(100);
    disk.fill();
    let status;
    while ((status = await sandbox.trySending(1000)) === 200) sandbox.sentCount += 1000;
    assert.equal(status, 503);
    await running.says(/disk is full/);
    disk.free();
    await eventually(() => sandbox.send(100));
    await sandbox.tableHasAll("readings");
    await sandbox.tableHasAll("readings_events");
    await sandbox.lakeHasAll();
    assert.equal((await running.stop()).code, 0);
  },
);
