/** Kafka's Java client and librdkafka (through kcat), on either side of Tidemark. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { partitionOfKey } from "../../log/mod.ts";
import { originalOf } from "../../process/formats/dead_letter.ts";
import { KAFKA_VERSIONS } from "../../scripts/dev/services/install.ts";
import { javaArguments } from "../../scripts/dev/services/kafka.ts";
import { toBytes } from "../../support/text.ts";
import { eventually } from "../support/eventually.ts";
import { Load } from "../support/load.ts";
import { NEVER, openKafka, readTopic, textsIn } from "../support/logs.ts";
import { KAFKA_URL, testWith, uniqueName } from "../support/needs.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

const CODECS = ["none", "gzip", "snappy", "lz4", "zstd"];

async function succeed(running) {
  const { code, stdout, stderr } = await running.ended;
  assert.equal(code, 0, stderr.slice(-2000));
  return stdout.split("\n").filter(Boolean);
}

function java(sandbox, script) {
  const args = [...javaArguments(KAFKA_VERSIONS.current), join(import.meta.dirname, "Peer.java"), KAFKA_URL];
  return succeed(sandbox.spawnProgram("java", args, {}, script.map((words) => `${words.join("\t")}\n`).join("")));
}

function kcat(sandbox, args, input) {
  return succeed(sandbox.spawnProgram("kcat", ["-b", KAFKA_URL, ...args], {}, input));
}

async function newTopic(log, partitions = 1) {
  return (await log.ensureTopic({ name: uniqueName("peer"), kind: "source", partitions })).name;
}

testWith(["kafka", "kcat"], "every codec of both clients is read", async () => {
  await using sandbox = new Sandbox();
  await using log = openKafka(KAFKA_URL);
  // Enough for several blocks of snappy and lz4 in one batch.
  const values = Array.from({ length: 3000 }, (_, index) => `é ${index} ${"padding ".repeat(10)}`);
  const topics = await Promise.all([...CODECS, ...CODECS].map(() => newTopic(log)));
  await java(
    sandbox,
    CODECS.flatMap((
      codec,
      index,
    ) => [["open", codec, codec], ...values.map((value) => ["send", codec, topics[index], "-", value])]),
  );
  for (const [index, codec] of CODECS.entries()) {
    await kcat(sandbox, [
      "-P",
      "-t",
      topics[CODECS.length + index],
      "-X",
      `compression.codec=${codec}`,
      "-X",
      "linger.ms=200",
    ], values.join("\n"));
  }
  const codecsSeen = [];
  for (const topic of topics) {
    assert.deepEqual(await readTopic(log, topic), values);
    codecsSeen.push(
      Math.max(...(await log.fetch({ topic, partition: 0 }, 0, NEVER)).batches.map((batch) => batch.codec)),
    );
  }
  assert.deepEqual(codecsSeen, [0, 1, 2, 3, 4, 0, 1, 2, 3, 4]);
});

testWith(["kafka"], "aborted records are never delivered, wherever a fetch starts", async () => {
  await using sandbox = new Sandbox();
  await using log = openKafka(KAFKA_URL);
  const topic = await newTopic(log);
  const send = (producer, value, key = "-") => [["send", producer, topic, key, value], ["flush", producer]];
  await java(sandbox, [
    ...["a", "b"].flatMap((name) => [["open", name, "none", uniqueName(name)], ["begin", name]]),
    ["open", "plain", "none"],
    // Two producers interleave, and the one that began later aborts first.
    ...send("a", "aborted"),
    ...send("b", "aborted"),
    ...send("plain", "kept 2"),
    ...send("a", "aborted"),
    ...send("b", "aborted"),
    ["abort", "b"],
    ["begin", "b"],
    ...send("b", "kept 6"),
    // This key has the bytes of an abort marker's.
    ...send("a", "aborted", "~~~~"),
    ...send("a", "aborted"),
    ["abort", "a"],
    ["commit", "b"],
  ]);

  const at = { topic, partition: 0 };
  await eventually(async () => assert.equal(await log.offsetOf(at, "stable"), 11));
  for (let offset = 0; offset < 11; offset++) {
    const { batches, nextOffset } = await log.fetch(at, offset, NEVER);
    assert.deepEqual(textsIn(batches, offset), [2, 6].filter((kept) => kept >= offset).map((kept) => `kept ${kept}`));
    assert.equal(nextOffset, 11, "a fetch of nothing but markers moves on too");
  }
});

testWith(["kafka"], "keys go to the partitions that Java picks", async () => {
  await using sandbox = new Sandbox();
  await using log = openKafka(KAFKA_URL);
  const topic = await newTopic(log, 7);
  const keys = Array.from({ length: 200 }, (_, index) => `${"ké😀".repeat(index % 5)}${index * 37}`);
  const lines = await java(sandbox, [["open", "p", "none"], ...keys.map((key) => ["send", "p", topic, key, "v"]), [
    "flush",
    "p",
  ], ["read", topic]]);
  assert.deepEqual(lines.sort(), keys.map((key) => `${partitionOfKey(toBytes(key), 7)}\t${key}\tv`).sort());
});

testWith(["kafka", "kcat"], "both clients read what Tidemark writes", async () => {
  await using sandbox = new Sandbox({ KAFKA_URL, TIDEMARK_QUIET_PERIOD: "1s" });
  const name = uniqueName("written");
  await sandbox.start(writeReadingsModule(sandbox, name));
  const load = new Load(sandbox, name);
  await load.send(2000);
  await load.checkExactlyOnce();

  await using log = openKafka(KAFKA_URL);
  const keyed = (await readTopic(log, `${name}.closed`)).map((value) => {
    const { device } = JSON.parse(value);
    return `${partitionOfKey(toBytes(device), 4)}\t${device}\t${value}`;
  }).sort();
  const consume = (topic, format) =>
    kcat(sandbox, ["-C", "-e", "-q", "-t", topic, "-X", "check.crcs=true", "-f", format]);
  assert.deepEqual((await java(sandbox, [["read", `${name}.closed`]])).sort(), keyed);
  assert.deepEqual((await consume(`${name}.closed`, "%p\t%k\t%s\n")).sort(), keyed);
  assert.deepEqual(
    (await consume(name, "%s\n")).sort(),
    load.acknowledged.map((event) => JSON.stringify(event)).sort(),
  );
});

testWith(
  ["kafka", "kcat"],
  "on a stranger's topic, tombstones are counted, garbage is kept, and CreateTime warns once",
  async () => {
    await using sandbox = new Sandbox({ KAFKA_URL });
    const name = uniqueName("stranger");
    const garbage = Uint8Array.of(0xff, 0x00, 0x01);
    // The broker makes the topic itself, with its own defaults.
    await kcat(
      sandbox,
      ["-P", "-t", name, "-K", "|", "-Z"],
      new Blob(['k|{"device":"a"}\nk|\nk|', garbage, '\nk|{"device":1}\n']),
    );
    const pipelines = writeReadingsModule(sandbox, name);
    const start = await sandbox.start(pipelines);
    await kcat(sandbox, ["-P", "-t", name], '{"device":"a"}');
    await sandbox.hasRows(
      `select sum(readings)::int as total from ${name} where window_start > now() - interval '1 hour'`,
      [{ total: 2 }],
    );
    assert.equal(start.stderr.match(/uses CreateTime/g).length, 1);

    await eventually(async () => {
      const [{ events, tombstones, dead }] = await sandbox.json(["status", "--json", ...pipelines]);
      assert.deepEqual([events, tombstones, dead], [2, 1, 2]);
    });
    const [bytes, event] = await sandbox.json(["status", "--dead", "--json", ...pipelines]);
    await using log = openKafka(KAFKA_URL);
    assert.deepEqual([originalOf(bytes), bytes.origin], [garbage, {
      stage: "process",
      pipeline: name,
      topic: name,
      topic_id: (await log.describeTopic(name)).id,
      partition: 0,
      offset: 2,
    }]);
    assert.match(bytes.reason, /^not JSON/);
    assert.deepEqual([event.text, event.reason], ['{"device":1}', "device: expected string, received number"]);
  },
);
