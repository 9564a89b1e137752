/** The log, Postgres and the lake are each restored from a backup, without the others. */
import assert from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { duckdb, filesIn, lakeOf } from "../support/lake.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

function setUp() {
  const sandbox = new Sandbox({ TIDEMARK_PARQUET_ROLL_AGE: "100ms" });
  const pipelines = writeReadingsModule(sandbox, "readings", "{ hasArchive: true }");
  let sentCount = 0;
  const post = async (device, count) => {
    const events = Array.from({ length: count }, () => ({ device, value: sentCount++, at: "2026-01-01T00:00:00Z" }));
    assert.equal((await sandbox.post(events, { source: "readings" })).body.accepted, count);
  };
  const counts = (from) =>
    `select device, count(distinct value) as kinds, count(*) as n from ${from} group by 1 order by 1`;
  const rowsOf = (byDevice) => Object.entries(byDevice).map(([device, n]) => ({ device, kinds: n, n }));
  return Object.assign(sandbox, {
    pipelines,
    send: post,
    tableHas: (byDevice) => sandbox.hasRows(counts("readings_events"), rowsOf(byDevice)),
    lakeHas: (byDevice) =>
      eventually(async () =>
        assert.deepEqual(await duckdb(counts(filesIn(lakeOf(sandbox), "readings"))), rowsOf(byDevice))
      ),
    /** Copies a part of the data folder. Returns the function that puts the copy back. */
    backUp(name) {
      const [path, copy] = [join(sandbox.dir, ".tidemark", name), join(sandbox.dir, `backup of ${name}`)];
      cpSync(path, copy, { recursive: true });
      return () => {
        for (const suffix of ["", "-wal", "-shm"]) rmSync(path + suffix, { recursive: true, force: true });
        cpSync(copy, path, { recursive: true });
      };
    },
    async runWith(device, count, expected) {
      const running = await sandbox.start(pipelines);
      await post(device, count);
      await sandbox.tableHas(expected);
      await sandbox.lakeHas(expected);
      await running.stop();
    },
  });
}

test("a lake that is older than the log stops its sink, which says how many rows are missing", async () => {
  await using sandbox = setUp();
  await sandbox.runWith("a", 1100, { a: 1100 });
  const restore = sandbox.backUp("lake");
  await sandbox.runWith("b", 2000, { a: 1100, b: 2000 });
  restore();

  const refused = await sandbox.run(["start", ...sandbox.pipelines]);
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /readings\/ in .* is missing 2,000 rows .*--accept-gaps/);
  const stopped = (await sandbox.json(["status", "--json", ...sandbox.pipelines])).filter(({ state }) =>
    state !== "ok"
  );
  assert.deepEqual(stopped.map(({ name, state }) => [name, state]), [["readings/", "stopped"]]);

  await (await sandbox.start([...sandbox.pipelines, "--accept-gaps"])).stop();
  const running = await sandbox.start(sandbox.pipelines);
  await sandbox.send("c", 5);
  await sandbox.lakeHas({ a: 1100, c: 5 });
  await running.stop();

  rmSync(lakeOf(sandbox), { recursive: true });
  await (await sandbox.start(sandbox.pipelines)).says(/is missing 1,105 rows .* It is a new table/);
});

test("with a log that is older than Postgres and the lake, new events arrive once the gap is accepted", async () => {
  await using sandbox = setUp();
  await sandbox.runWith("a", 100, { a: 100 });
  const restore = sandbox.backUp("log.sqlite");
  await sandbox.runWith("b", 200, { a: 100, b: 200 });
  restore();

  // The log grows past the sinks' offsets before they start.
  const stages = await Promise.all(
    ["ingest", "process"].map((stage) => sandbox.spawn([stage, ...sandbox.pipelines]).ready()),
  );
  for (let request = 0; request < 6; request++) {
    await sandbox.send("c", 300);
    await eventually(async () =>
      assert.equal((await sandbox.json(["status", "--json", ...sandbox.pipelines]))[0].lag, 0)
    );
  }
  await Promise.all(stages.map((stage) => stage.stop()));

  const refused = await sandbox.run(["sink", ...sandbox.pipelines]);
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /--accept-gaps/);
  const running = await sandbox.start([...sandbox.pipelines, "--accept-gaps"]);
  assert.match(running.stderr, /table readings_events cannot go on .* has lost the last 1 record .* would be skipped/);
  assert.match(running.stderr, /readings\/ in .* has 200 rows that the log has no record of writing/);
  await sandbox.tableHas({ a: 100, b: 200, c: 1800 });
  await sandbox.lakeHas({ a: 100, b: 200, c: 1800 });
  await running.stop();
  await sandbox.runWith("d", 1, { a: 100, b: 200, c: 1800, d: 1 });
});
