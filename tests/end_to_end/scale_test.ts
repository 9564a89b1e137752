import assert from "node:assert/strict";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { Load } from "../support/load.ts";
import { logOf, records } from "../support/logs.ts";
import { testOnBothLogs, uniqueName } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

for (const [workers, partitions] of [[1, 1], [4, 1], [1, 12], [4, 12]]) {
  testOnBothLogs(
    [],
    `${workers} workers on ${partitions} partitions give the batch query's answer`,
    async (settings) => {
      await using sandbox = new Sandbox({
        ...settings,
        TIDEMARK_PARTITIONS: String(partitions),
        TIDEMARK_QUIET_PERIOD: "1s",
      });
      const name = uniqueName("scale");
      const start = await sandbox.start([...writeReadingsModule(sandbox, name), "--workers", String(workers)]);
      const load = new Load(sandbox, name);
      await load.send(10_000);
      await load.checkExactlyOnce();
      assert.equal((await start.stop()).code, 0);
    },
  );
}

for (const loadsOnce of [false, true]) {
  const title = loadsOnce
    ? "a module that cannot be loaded twice goes on with one worker"
    : "a backlog at the start brings further workers";
  test(title, { skip: navigator.hardwareConcurrency < 2 }, async () => {
    await using sandbox = new Sandbox({ TIDEMARK_PARTITIONS: "2" });
    const guard = loadsOnce ? `Deno.writeTextFileSync("loaded", "", { createNew: true });` : "";
    const [flag, plain] = writeReadingsModule(sandbox, "behind");
    const guarded = sandbox.write("guarded.ts", `${guard}\n${Deno.readTextFileSync(join(sandbox.dir, "behind.ts"))}`);
    await using log = await logOf(sandbox);
    await log.ensureTopic({ name: "behind", kind: "source", partitions: 2 });
    const some = records(...Array.from({ length: 10_000 }, (_, index) => ({ device: `d${index % 100}`, at: 0 })));
    for (let part = 0; part < 32; part++) await log.append({ topic: "behind", partition: part % 2, records: some });

    const process = sandbox.spawn(["process", flag, guarded]);
    sandbox.spawn(["sink", flag, plain]);
    await process.says(loadsOnce ? /Going on without a further worker/ : /There is a backlog, so 2 workers run/);
    const members = () => {
      using database = new DatabaseSync(join(sandbox.dir, ".tidemark", "log.sqlite"), { readOnly: true });
      return database.prepare("select id from members where group_name = 'tidemark-behind-process'").all();
    };
    await eventually(() => assert.equal(members().length, loadsOnce ? 1 : 2));
    await sandbox.hasRows("select count(*), sum(readings)::int from behind", [{ count: 100, sum: 320_000 }]);
    assert.equal((await process.stop()).code, 0);
  });
}

test("a later backlog starts no worker, which would load a file that has been edited since", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_PARTITIONS: "2" });
  const pipelines = writeReadingsModule(sandbox, "later");
  const process = sandbox.spawn(["process", ...pipelines]);
  sandbox.spawn(["sink", ...pipelines]);
  await using log = await logOf(sandbox);
  await log.ensureTopic({ name: "later", kind: "source", partitions: 2 });
  const some = records(...Array.from({ length: 10_000 }, (_, index) => ({ device: `d${index % 100}`, at: 0 })));
  for (const partition of [0, 1]) await log.append({ topic: "later", partition, records: some });
  await sandbox.hasRows("select sum(readings)::int from later", [{ sum: 20_000 }]);

  await log.append({ topic: "later", partition: 0, records: Array(40).fill(some).flat() });
  await sandbox.hasRows("select sum(readings)::int from later", [{ sum: 420_000 }]);
  const { code, stdout, stderr } = await process.stop();
  assert.equal(code, 0);
  assert.doesNotMatch(stdout + stderr, /There is a backlog/);
});

testOnBothLogs([], "partitions that are added to a source topic are picked up", async (settings) => {
  await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARTITIONS: "2" });
  const name = uniqueName("grown");
  await sandbox.start(writeReadingsModule(sandbox, name));
  const load = new Load(sandbox, name);
  await load.send(2000);
  await using log = await logOf(sandbox);
  await log.ensureTopic({ name, kind: "source", partitions: 4 });
  for (const partition of [2, 3]) {
    const event = { ...load.acknowledged[0] };
    await log.append({ topic: name, partition, records: records(event) });
    load.acknowledged.push(event);
  }
  await load.checkTable();
});

test("workers that outnumber a step's tasks say so, and `rescale` gives them more while nothing else runs", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_QUIET_PERIOD: "1s" });
  const pipelines = writeReadingsModule(sandbox, "few");
  const load = new Load(sandbox, "few");
  const rescale = (...flags) => sandbox.run(["rescale", pipelines[1], ...flags]);
  await sandbox.spawn(["ingest", ...pipelines]).ready();
  assert.match((await rescale("--tasks", "2")).stderr, /few has not run on .* TIDEMARK_PARTITIONS sets its tasks/);
  assert.match((await rescale("--tasks", "0")).stderr, /--tasks must be/);
  await load.send(1000);
  const before = await sandbox.start([...pipelines, "--workers", "2", "--port", String(reservePort())]);
  await before.says(/There are 2 workers, and a step of few has only 1 task .* `rescale few --tasks 2`/);
  await load.checkTable();
  await before.stop();

  await load.send(1000);
  assert.match(
    (await rescale("--tasks", "2")).stdout,
    /^by_device: 2 tasks, from 1\nfew: .* --sources adds partitions/,
  );
  const after = await sandbox.start([...pipelines, "--workers", "2", "--port", String(reservePort())]);
  await load.send(1000);
  await load.checkExactlyOnce();
  assert.doesNotMatch(after.stderr, /rescale/);
});
