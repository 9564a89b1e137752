/** A broker that loses records, and internal topics that are set to lose them. */
import assert from "node:assert/strict";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Brokers } from "../support/brokers.ts";
import { eventually } from "../support/eventually.ts";
import { connectTo, openKafka, records } from "../support/logs.ts";
import { KAFKA_URL, testWith, uniqueName } from "../support/needs.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

const readings = (device, count) => records(...Array.from({ length: count }, () => ({ device, at: "2026-01-01" })));

function admin(cluster, request) {
  return cluster.retrying("ask", () => cluster.askAnyBroker("admin", (to) => to.call(request, 10_000)));
}

async function settingsOf(cluster, name) {
  const { resources } = await admin(cluster, (broker) => broker.describeConfigs({ resources: [{ type: 2, name }] }));
  return Object.fromEntries(resources[0].configEntries.map((entry) => [entry.configName, entry]));
}

/** Copies a partition's folder. Returns a way to restart the broker with that copy. */
function backUp(brokers, partition, sandbox) {
  const folder = join(
    brokers.dir,
    readdirSync(brokers.dir, { recursive: true }).find((path) => path.endsWith(`/${partition}`)),
  );
  cpSync(folder, join(sandbox.dir, "backup"), { recursive: true });
  return async () => {
    await brokers.kill(0);
    rmSync(folder, { recursive: true });
    cpSync(join(sandbox.dir, "backup"), folder, { recursive: true });
    await brokers.startNode(0);
  };
}

testWith(
  ["brokers"],
  "a broker that has lost the end of a partition stops its task, and no new event is skipped",
  async () => {
    await using brokers = new Brokers();
    await brokers.start();
    await using sandbox = new Sandbox({ KAFKA_URL: brokers.url, TIDEMARK_PARTITIONS: "1" });
    await using log = openKafka(brokers.url);
    const pipelines = writeReadingsModule(sandbox, "readings");
    const append = (device, count) =>
      eventually(() => log.append({ topic: "readings", partition: 0, records: readings(device, count) }));
    const tableHas = (counts) =>
      sandbox.hasRows(
        "select device, readings from readings order by 1",
        Object.entries(counts).map(([device, readings]) => ({ device, readings })),
      );
    const running = await sandbox.start(pipelines);
    await append("a", 50);
    await tableHas({ a: 50 });
    const goBack = backUp(brokers, "readings-0", sandbox);
    await append("b", 100);
    await tableHas({ a: 50, b: 100 });

    // The task sleeps through it, and wakes to a partition that is longer than before.
    running.signal("SIGSTOP");
    await goBack();
    await append("c", 150);
    running.signal("SIGCONT");
    await running.says(
      /source readings of readings has stopped.* lost the last 100 records .* 100 new records at the same offsets/,
    );
    assert.equal((await eventually(() => sandbox.json(["status", "--json", ...pipelines])))[0].state, "stopped");
    await running.stop();

    await (await sandbox.start([...pipelines, "--accept-gaps"])).says(/Going on from offset 50/);
    await tableHas({ a: 50, b: 100, c: 150 });
  },
);

testWith(["brokers"], "rows that a broker loses before their sink has stored them stop their writer", async () => {
  await using brokers = new Brokers();
  await brokers.start();
  const settings = { KAFKA_URL: brokers.url, TIDEMARK_PARTITIONS: "1", TIDEMARK_PARQUET_ROLL_AGE: "10m" };
  await using sandbox = new Sandbox(settings);
  await using log = openKafka(brokers.url);
  const pipelines = writeReadingsModule(sandbox, "readings", "{ hasArchive: true }");
  const append = (count) =>
    eventually(() => log.append({ topic: "readings", partition: 0, records: readings("a", count) }));
  const running = await sandbox.start(pipelines);
  await append(50);
  await sandbox.hasRows("select count(*) from readings_events", [{ count: 50 }]);
  const goBack = backUp(brokers, "tidemark-readings-readings-parquet-input-0", sandbox);
  await append(100);
  await eventually(async () => assert.equal((await sandbox.json(["status", "--json", ...pipelines]))[0].events, 150));
  await goBack();
  await append(150);
  await running.says(/source readings of readings has stopped.* lost the last rows .*readings-parquet-input\[0\]/);
  await running.stop();

  await (await sandbox.start([...pipelines, "--accept-gaps"])).says(/Going on without those rows/);
  await sandbox.hasRows("select count(*) from readings_events", [{ count: 300 }]);
});

testWith(
  ["kafka"],
  "a catalog that was made by hand is set to keep its records, and one that has lost them is refused",
  async () => {
    await using sandbox = new Sandbox({ KAFKA_URL, TIDEMARK_PARTITIONS: "1" });
    using cluster = connectTo(KAFKA_URL);
    await using log = openKafka(KAFKA_URL);
    const name = uniqueName("own");
    const catalog = { topic: `tidemark-${name}-catalog`, partition: 0 };
    const byHand = { "retention.ms": "3600000", "retention.bytes": "5000000", "cleanup.policy": "compact" };
    const configEntries = Object.entries(byHand).map(([name, value]) => ({ name, value }));
    const topics = [{ topic: catalog.topic, numPartitions: 1, replicationFactor: 1, configEntries }];
    await admin(cluster, (broker) => broker.createTopics({ topics, timeout: 10_000 }));

    const first = await sandbox.spawn(["process", ...writeReadingsModule(sandbox, name)]).ready();
    assert.match(
      first.stderr,
      /catalog had cleanup.policy=compact, retention.ms=3600000, retention.bytes=5000000, under which/,
    );
    const mended = await settingsOf(cluster, catalog.topic);
    assert.deepEqual([...Object.keys(byHand), "max.message.bytes"].map((name) => mended[name].configValue), [
      "-1",
      "-1",
      "delete",
      "33554432",
    ]);
    const { configValue, isDefault } = (await settingsOf(cluster, name))["unclean.leader.election.enable"];
    assert.deepEqual([configValue, isDefault], ["false", false]);
    await first.stop();

    await log.trim(catalog, await log.offsetOf(catalog, "end"));
    const changed = await sandbox.run(["process", ...writeReadingsModule(sandbox, name, '{ size: "20s" }')]);
    assert.equal(changed.code, 1);
    assert.match(changed.stderr, /catalog has lost its records.* 1 step \(by_device\).*--accept-gaps/);
    await (await sandbox.spawn(["process", "--accept-gaps", ...writeReadingsModule(sandbox, name)]).ready()).stop();
    const again = await sandbox.run(["process", ...writeReadingsModule(sandbox, name, '{ size: "20s" }')]);
    assert.match(again.stderr, /was stored for "tumbling\(10s\)/);
  },
);
