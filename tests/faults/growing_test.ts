/** From one machine with the defaults to servers of one's own, with no count lost on the way. */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { partitionsOf } from "../../log/mod.ts";
import { Brokers } from "../support/brokers.ts";
import { eventually } from "../support/eventually.ts";
import { Load } from "../support/load.ts";
import { logOf, openKafka, readTopic, records } from "../support/logs.ts";
import { KAFKA_URL, testWith, uniqueName } from "../support/needs.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

const NAME = "readings";
const SETTINGS = { TIDEMARK_QUIET_PERIOD: "1s", TIDEMARK_SESSION_TIMEOUT: "6s", TIDEMARK_PARQUET_ROLL_AGE: "500ms" };

function digestOfLog({ dir }) {
  return createHash("sha256").update(readFileSync(join(dir, ".tidemark", "log.sqlite"))).digest("hex");
}

async function succeed(running, pattern) {
  const { code, stdout, stderr } = await running;
  assert.equal(code, 0, stderr);
  assert.match(stdout, pattern);
}

testWith(
  ["brokers"],
  "under load and through kills, a pipeline goes from one task on the embedded log to four on three brokers",
  async () => {
    await using brokers = new Brokers(3);
    const brokersStarted = brokers.start({ properties: { "min.insync.replicas": 2 } });
    await using sandbox = new Sandbox(SETTINGS);
    const pipelines = writeReadingsModule(sandbox, NAME, "{ hasArchive: true }");
    const load = new Load(sandbox, NAME);
    const migrate = () => sandbox.spawn(["migrate", "--to-kafka", brokers.url]);
    const rescale = () => sandbox.spawn(["rescale", pipelines[1], "--tasks", "4", "--sources"]);
    const launch = (stage) => sandbox.spawn([stage, ...pipelines]);
    const [embedded] = await Promise.all([sandbox.start(pipelines), brokersStarted]);
    let stages;

    // The sender goes on trying while no collector runs.
    await load.sendThrough(30_000, async () => {
      await embedded.stop("SIGKILL");
      const killed = migrate();
      await killed.says(/\d+%/);
      await killed.stop("SIGKILL");
      const early = await sandbox.run(["process", ...pipelines], { KAFKA_URL: brokers.url });
      assert.match(early.stderr, /the move of an embedded log onto it is not finished/);
      await succeed(migrate().ended, /^Moved /);
      sandbox.settings.KAFKA_URL = brokers.url;
      stages = ["ingest", "process", "process", "sink"].map(launch);
      await Promise.all(stages.map((stage) => stage.ready()));
    });
    await load.sendThrough(30_000, async () => {
      const killed = rescale();
      await killed.says(/Moving the state/);
      await killed.stop("SIGKILL");
      await stages[1].stop("SIGKILL");
      stages[1] = launch("process");
      await succeed(rescale().ended, /by_device: 4 tasks.*\nreadings: 4 tasks, from 1/);
    });
    await load.sendThrough(30_000, async () => {
      await Promise.all([stages[2].stop("SIGKILL"), brokers.kill(1)]);
      stages[2] = launch("process");
    });

    await load.checkExactlyOnce();
    await load.checkArchive();
    const status = await sandbox.json(["status", "--json", ...pipelines]);
    assert.deepEqual(status.slice(0, 2).map(({ partitions, state }) => [partitions, state]), [[4, "ok"], [4, "ok"]]);
    for (const { code, stderr } of stages) {
      assert(code === undefined && !/ {4}at |CreateTime|accept-gaps/.test(stderr), stderr);
    }
  },
);

testWith(["brokers"], "a move takes along times of receipt, idempotency keys, dead letters and offsets", async () => {
  await using brokers = new Brokers();
  const brokersStarted = brokers.start();
  await using sandbox = new Sandbox(SETTINGS);
  const strict = writeReadingsModule(sandbox, NAME, "{ size: '1s', value: z.number().max(9) }");
  const migrate = () => sandbox.run(["migrate", "--to-kafka", brokers.url]);
  const post = (events, key) => sandbox.post(events, { source: NAME, headers: key && { "idempotency-key": key } });
  const TABLE = `select window_start, device, readings from ${NAME} where is_closed order by 1, 2`;
  const hasDevices = (...devices) =>
    sandbox.hasRows(
      `select device, sum(readings)::int from ${NAME} group by 1 order by 1`,
      devices.map((device) => ({ device, sum: 1 })),
    );

  const [embedded] = await Promise.all([sandbox.start(strict), brokersStarted]);
  await post([{ device: "expired", at: 0 }]);
  // These have no time of their own, so their windows depend on their times of receipt.
  await post([{ device: "keyed" }], "once");
  await post([{ device: "dead", value: 10 }, { device: "timeless" }]);
  await hasDevices("expired", "keyed", "timeless");
  assert.match((await migrate()).stderr, /a process is using it\. Stop `start`/);
  await embedded.stop();
  {
    await using log = await logOf(sandbox);
    await log.trim({ topic: NAME, partition: 0 }, 1);
  }

  await using kafka = openKafka(brokers.url);
  const foreign = await kafka.ensureTopic({ name: `${NAME}.late`, kind: "result", partitions: 1 });
  const digest = digestOfLog(sandbox);
  await succeed(migrate(), /^Moved \d+ records in \d+ topics/);
  await succeed(migrate(), /had been moved already/);
  assert.equal(digestOfLog(sandbox), digest);
  assert.equal((await kafka.describeTopic(foreign.name)).id, foreign.id);
  assert.equal((await readTopic(kafka, NAME)).length, 2);

  sandbox.settings.KAFKA_URL = brokers.url;
  const lenient = writeReadingsModule(sandbox, NAME, "{ size: '1s' }");
  const moved = await sandbox.start(lenient);
  await post([{ device: "keyed" }], "once");
  assert.deepEqual(await sandbox.json(["status", "--resend", "--json", ...lenient]), [{
    source: NAME,
    resent: 1,
    kept: 0,
  }]);
  await hasDevices("dead", "expired", "keyed", "timeless");
  await eventually(async () => {
    await post([{ device: "closing" }]);
    assert((await sandbox.rows(TABLE)).some(({ device }) => device === "closing"));
  });
  const [{ batches: [newest] }] = await Promise.all(
    partitionsOf(await kafka.describeTopic(NAME)).map((at) => kafka.fetch(at, 2, new AbortController().signal)),
  );
  assert(newest.hasAppendTime);

  const before = (await sandbox.rows(TABLE)).filter(({ device }) => device !== "closing");
  await sandbox.rows(`delete from ${NAME} where device in ('keyed', 'timeless')`);
  await succeed(sandbox.run(["replay", lenient[1], "--from", "2001-01-01"]), /replaced/);
  assert.deepEqual((await sandbox.rows(TABLE)).filter(({ device }) => device !== "closing"), before);
  assert.doesNotMatch(moved.stderr, /CreateTime|accept-gaps|are not used/);
  await moved.stop();

  // Events that the old log takes after the move are not left behind in silence.
  const collector = await sandbox.spawn(["ingest", ...lenient], { KAFKA_URL: "" }).ready();
  await collector.says(/has been moved to Kafka, and what it takes from now on stays here/);
  await post([{ device: "astray" }]);
  await collector.stop();
  assert.match((await migrate()).stderr, /has since taken 1 event into readings that Kafka lacks/);
});

testWith(["kafka"], "a move refuses a cluster that has records under one of the log's names", async () => {
  await using sandbox = new Sandbox();
  const name = uniqueName("taken");
  await (await sandbox.spawn(["ingest", ...writeReadingsModule(sandbox, name)]).ready()).stop();
  await using kafka = openKafka(KAFKA_URL);
  await kafka.ensureTopic({ name, kind: "source", partitions: 1 });
  await kafka.append({ topic: name, partition: 0, records: records("theirs") });
  const { code, stderr } = await sandbox.run(["migrate", "--to-kafka", KAFKA_URL]);
  assert.equal(code, 1);
  assert.match(stderr, new RegExp(`it has a topic ${name} with records of its own. Nothing was changed`));
  assert.equal(await kafka.describeTopic("tidemark-moved-log"), undefined);
});
