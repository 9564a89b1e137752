/** `status`, resending, and the refusals that keep a count from going wrong in silence. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { logOf, records } from "../support/logs.ts";
import { testOnBothLogs, uniqueName } from "../support/needs.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

const ONE_PARTITION = { TIDEMARK_PARTITIONS: "1" };
const totalOf = (table) => `select sum(readings)::int as total from ${table}`;

testOnBothLogs([], "status shows lag, watermark, and late and dead counts", async (settings) => {
  await using sandbox = new Sandbox({ ...settings, ...ONE_PARTITION });
  const name = uniqueName("shown");
  const pipelines = writeReadingsModule(sandbox, name);
  const status = async () =>
    (await sandbox.json(["status", "--json", ...pipelines])).map((
      row,
    ) => [row.stage, row.lag, row.watermark, row.late, row.dead]);
  await sandbox.spawn(["ingest", ...pipelines]).ready();
  await sandbox.post([{ device: "a", at: "2024-01-01T00:01:07Z" }, { device: "a", at: "2024-01-01" }, {}], {
    source: name,
  });
  assert.deepEqual(await status(), [["source", 2, null, 0, 1], ["step", 0, null, null, 0], [
    "sink",
    0,
    null,
    null,
    0,
  ]]);

  sandbox.spawn(["process", ...pipelines]);
  await eventually(async () => {
    const [source, step, sink] = await status();
    assert.deepEqual([source, step], [["source", 0, "2024-01-01T00:01:02.000Z", 1, 1], [
      "step",
      0,
      "2024-01-01T00:01:00.000Z",
      null,
      0,
    ]]);
    assert(sink[1] > 0);
  });
  assert.match(
    (await sandbox.run(["status", ...pipelines])).stdout,
    /^pipeline +stage +name +partitions +lag +watermark/,
  );
});

testOnBothLogs([], "dead letters are shown, and resent once when their cause is fixed", async (settings) => {
  await using sandbox = new Sandbox({ ...settings, ...ONE_PARTITION });
  const name = uniqueName("dead");
  const pipelines = writeReadingsModule(
    sandbox,
    name,
    '{ keep: (event) => { if (event.device === "boom") throw new Error("oops"); return true; } }',
  );
  const strict = await sandbox.start(pipelines);
  const request = [{ device: "a", value: "1", at: 0 }, { value: 2 }, { device: "boom", at: 0 }, {
    device: "timeless",
    value: "3",
  }];
  for (const _ of ["first", "again"]) {
    await sandbox.post(request, { source: name, headers: { "idempotency-key": "k" } });
  }
  await using log = await logOf(sandbox);
  await log.append({ topic: name, partition: 0, records: records({ device: "a", value: "5", at: 0 }) });

  const dead = () => sandbox.json(["status", "--dead", "--json", ...pipelines]);
  const letters = await eventually(async () => {
    const letters = await dead();
    assert.equal(letters.length, 8);
    return letters;
  });
  assert.deepEqual(
    letters.filter(({ origin }) => origin.stage === "process").map(({ origin, reason }) => [origin.offset, reason]),
    [
      [0, "the step filter(keep) threw: oops"],
      [2, "value: expected number, received string"],
    ],
  );

  await strict.stop();
  writeReadingsModule(sandbox, name, "{ value: z.coerce.number() }");
  await sandbox.start(pipelines);
  const resend = () => sandbox.json(["status", "--resend", "--json", ...pipelines]);
  const replay = async () => assert.equal((await sandbox.run(["replay", name, ...pipelines])).code, 0);
  await sandbox.post({ device: "closes", at: 3600 }, { source: name });
  await replay();
  assert.deepEqual(await resend(), [{ source: name, resent: 6, kept: 2 }]);
  assert.deepEqual(await resend(), [{ source: name, resent: 0, kept: 2 }]);
  const receiptMs = Date.parse(letters.find(({ text }) => text.includes("timeless")).received_at);
  const select = `select device, readings, highest, window_start from ${name} where device <> 'closes' order by 1`;
  const rows = [
    { device: "a", readings: 2, highest: 5, window_start: new Date(0).toISOString() },
    { device: "boom", readings: 1, highest: null, window_start: new Date(0).toISOString() },
    {
      device: "timeless",
      readings: 1,
      highest: 3,
      window_start: new Date(receiptMs - receiptMs % 10_000).toISOString(),
    },
  ];
  await sandbox.hasRows(select, rows);
  assert.deepEqual((await dead()).map(({ reason }) => reason), ["device is required", "device is required"]);

  // The source topic now holds two of them twice. A replay counts each once, also when the letters have expired.
  await replay();
  assert.deepEqual(await sandbox.rows(select), rows);
  const deadPartition = { topic: `${name}.dead`, partition: 0 };
  await log.trim(deadPartition, await log.offsetOf(deadPartition, "end"));
  await replay();
  assert.deepEqual(await sandbox.rows(select), rows);
});

testOnBothLogs(
  [],
  "records that were lost unread stop the task, which says how many and how to go on",
  async (settings) => {
    await using sandbox = new Sandbox({ ...settings, ...ONE_PARTITION });
    const name = uniqueName("lost");
    const pipelines = writeReadingsModule(sandbox, name);
    await (await sandbox.start(pipelines)).stop();
    await using log = await logOf(sandbox);
    const at = { topic: name, partition: 0 };
    await log.append({ ...at, records: records(...Array(5).fill({ device: "a" })) });
    await log.trim(at, 3);

    const { code, stderr } = await sandbox.run(["process", ...pipelines]);
    assert.equal(code, 1);
    assert.match(stderr, /3 records \(offsets 0 to 2\) left the log unread.*--accept-gaps to go on from offset 3/);
    await (await sandbox.start([...pipelines, "--accept-gaps"])).says(/Going on from offset 3/);
    await sandbox.hasRows(totalOf(name), [{ total: 2 }]);
  },
);

test("a Postgres that holds the offsets of another log is noticed, and its rows are safe from replay", async () => {
  await using sandbox = new Sandbox();
  const pipelines = writeReadingsModule(sandbox, "moved");
  const first = await sandbox.start(pipelines);
  await sandbox.post({ device: "a", at: "2024-01-01" }, { source: "moved" });
  await sandbox.hasRows(totalOf("moved"), [{ total: 1 }]);
  await first.stop();
  Deno.removeSync(join(sandbox.dir, ".tidemark", "log.sqlite"));

  const { code, stderr } = await sandbox.run(["start", ...pipelines]);
  assert.equal(code, 1);
  assert.match(stderr, /sink of the table moved .* belongs to a different or re-created log/);
  await sandbox.start([...pipelines, "--accept-gaps"]);
  await sandbox.post({ device: "a" }, { source: "moved" });
  await sandbox.hasRows(totalOf("moved"), [{ total: 2 }]);
  assert.match((await sandbox.run(["replay", "moved", ...pipelines])).stderr, /--from 2024-01-01T00:00:10.000Z/);
});

test("a step that differs from its stored state is refused, and the way out that it names works", async () => {
  await using sandbox = new Sandbox();
  const pipelines = writeReadingsModule(sandbox, "changed");
  const first = await sandbox.start(pipelines);
  await sandbox.post([0, 15, 3600].map((at) => ({ device: "a", at })), { source: "changed" });
  await sandbox.hasRows(totalOf("changed"), [{ total: 3 }]);
  await first.stop();

  writeReadingsModule(sandbox, "changed", '{ size: "1m" }');
  const refused = await sandbox.run(["start", ...pipelines]);
  assert.equal(refused.code, 1);
  assert.match(
    refused.stderr,
    /step by_device was stored for "tumbling\(10s\).*declared as "tumbling\(1m\).*new name.*replay changed/,
  );

  writeReadingsModule(sandbox, "changed");
  const unchanged = await sandbox.spawn(["sink", ...pipelines]).ready();
  await sandbox.rows("alter table changed rename to earlier");
  await unchanged.stop();
  writeReadingsModule(sandbox, "changed", '{ size: "1m", step: "by_minute" }');
  await sandbox.start(pipelines);
  assert.equal((await sandbox.run(["replay", "changed", ...pipelines])).code, 0);
  assert.deepEqual(await sandbox.rows("select window_end, readings from changed"), [{
    window_end: "1970-01-01T00:01:00.000Z",
    readings: 2,
  }]);
});
