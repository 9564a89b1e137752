/** Real processes under load, struck one after another. Every acknowledged event must count exactly once. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { Producer } from "../../log/kafka/producer.ts";
import { readPidFile } from "../../runtime/embedded_postgres/server.ts";
import { Brokers } from "../support/brokers.ts";
import { eventually } from "../support/eventually.ts";
import { Load } from "../support/load.ts";
import { connectTo, openKafka, readTopic, records } from "../support/logs.ts";
import { testWith } from "../support/needs.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

const NAME = "readings";
const EVENTS = 200_000;
const SETTINGS = { TIDEMARK_QUIET_PERIOD: "1s", TIDEMARK_SESSION_TIMEOUT: "6s", TIDEMARK_PARQUET_ROLL_AGE: "500ms" };

/** One collector, two processors and two sinks. */
async function deploy(sandbox) {
  const pipelines = writeReadingsModule(sandbox, NAME, "{ hasArchive: true }");
  const launch = (stage) => sandbox.spawn([stage, ...pipelines]);
  const stages = {
    ingest: [launch("ingest")],
    process: [launch("process"), launch("process")],
    sink: [launch("sink"), launch("sink")],
  };
  const all = () => Object.values(stages).flat();
  await Promise.all(all().map((running) => running.ready()));
  const load = new Load(sandbox, NAME);
  return {
    stages,
    load,
    killing: (stage, index) => async () => {
      await stages[stage][index].stop("SIGKILL");
      stages[stage][index] = launch(stage);
    },
    /** Returns once the others have taken over its tasks and counted on without it. */
    freezing: (stage) => async () => {
      const frozen = await stages[stage][0].ready();
      frozen.signal("SIGSTOP");
      await eventually(async () => {
        const [{ total }] = await sandbox.rows(`select sum(readings)::int as total from ${NAME}`);
        assert(
          total === load.acknowledged.length && total % (EVENTS / 10) === 0,
          `${total} counted, with a ${stage} frozen`,
        );
      }, 120_000).finally(() => frozen.signal("SIGCONT"));
    },
    async endure(faults) {
      for (const fault of faults) await load.sendThrough(EVENTS / faults.length, fault);
      assert.equal(load.acknowledged.length, EVENTS);
      await load.checkExactlyOnce();
      await load.checkArchive();
      for (const { code, stderr } of all()) assert(code === undefined && !stderr.includes("    at "), stderr);
    },
  };
}

async function leaderOf(brokers, at) {
  using cluster = connectTo(brokers.url);
  return brokers.ports.indexOf((await cluster.retrying("find a leader", () => cluster.leaderOf(at))).port);
}

testWith(["minutes"], "kill -9 of each stage changes no count, on the embedded log", async () => {
  await using sandbox = new Sandbox({ ...SETTINGS, TIDEMARK_PARTITIONS: "4" });
  const { killing, endure } = await deploy(sandbox);
  await endure(
    [0, 1].flatMap((
      index,
    ) => [
      killing("process", index),
      killing("ingest", 0),
      killing("sink", index),
      killing("process", index),
      killing("sink", 1 - index),
    ]),
  );
});

testWith(
  ["brokers"],
  "kills, zombies, a dead leader and a Postgres crash change no count, on three brokers",
  async () => {
    await using brokers = new Brokers(3);
    await using postgres = new StandalonePostgres();
    await Promise.all([brokers.start({ properties: { "min.insync.replicas": 2 } }), postgres.start()]);
    await using sandbox = new Sandbox({ ...SETTINGS, KAFKA_URL: brokers.url, POSTGRES_URL: postgres.url });
    const { killing, freezing, endure } = await deploy(sandbox);
    let leader;
    await endure([
      killing("process", 0),
      killing("ingest", 0),
      killing("sink", 0),
      freezing("process"),
      freezing("sink"),
      async () => brokers.kill(leader = await leaderOf(brokers, { topic: NAME, partition: 0 })),
      killing("process", 1),
      () => brokers.startNode(leader),
      async () => {
        Deno.kill(readPidFile(join(postgres.dir, "postgres")).pid, "SIGQUIT");
        await postgres.start();
      },
      () => postgres.stop().then(() => postgres.start()),
    ]);
  },
);

testWith(["brokers"], "while partitions move between brokers, a write to many of them lands once in each", async () => {
  await using brokers = new Brokers(3);
  await brokers.start();
  await using log = openKafka(brokers.url);
  const { name: topic, partitions } = await log.ensureTopic({ name: "spread", kind: "result" });
  assert.equal(partitions, 6);
  const write = (partition, round) => ({ topic, partition, records: records(`${partition} ${round}`) });
  const leader = await leaderOf(brokers, { topic, partition: 0 });

  // Not in transactions, which may be given up when their coordinator moves: this is about the producer's own retries.
  using cluster = connectTo(brokers.url);
  const producer = await Producer.withoutTransactions(cluster, 30_000);
  let rounds = 0;
  let isMoving = true;
  const moving = eventually(() => assert(rounds > 20)).then(() => brokers.shutDown(leader)).finally(() =>
    isMoving = false
  );
  for (; isMoving; rounds++) {
    await producer.produce(Array.from({ length: partitions }, (_, partition) => write(partition, rounds)), 30_000);
  }
  await moving;

  assert.notEqual(await leaderOf(brokers, { topic, partition: 0 }), leader);
  const expected = Array.from(
    { length: partitions * rounds },
    (_, index) => `${Math.floor(index / rounds)} ${index % rounds}`,
  );
  assert.deepEqual(await readTopic(log, topic), expected);
});
