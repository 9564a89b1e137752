import { join } from "node:path";
import { EmbeddedLog } from "../../log/embedded/embedded_log.ts";
import { Cluster } from "../../log/kafka/cluster.ts";
import { KafkaLog } from "../../log/kafka/kafka_log.ts";
import { decodeMessage, holdsBlock, partitionsOf, readRange, recordsOf } from "../../log/mod.ts";
import { kafkaUrl } from "../../runtime/settings/setting_parsers.ts";
import { systemClock } from "../../support/clock.ts";
import { Reporter } from "../../support/reporter.ts";
import { toBytes, toText } from "../../support/text.ts";

export const NEVER = new AbortController().signal;

export function logOptions(overrides = {}) {
  return {
    clock: systemClock,
    reporter: new Reporter(() => {}, systemClock),
    member: { name: "test", isGone: () => false, sessionTimeoutMs: 6000 },
    retentionMs: 86_400_000,
    ...overrides,
  };
}

export function closing(log) {
  return Object.assign(log, { [Symbol.asyncDispose]: () => log.close() });
}

export function openKafka(url, overrides) {
  return closing(new KafkaLog(logOptions({ brokers: kafkaUrl(url).brokers, security: {}, ...overrides })));
}

/** For what the `Log` interface does not offer. */
export function connectTo(url) {
  const cluster = new Cluster(logOptions({ brokers: kafkaUrl(url).brokers, security: {} }));
  return Object.assign(cluster, { [Symbol.dispose]: () => cluster.close() });
}

/** The log that a sandbox's commands use. */
export async function logOf({ settings, dir, plainKafkaUrl = settings.KAFKA_URL }) {
  if (plainKafkaUrl) return openKafka(plainKafkaUrl);
  return closing(await EmbeddedLog.open(join(dir, ".tidemark", "log.sqlite"), logOptions()));
}

export function records(...values) {
  return values.map((value) => ({ value: toBytes(typeof value === "string" ? value : JSON.stringify(value)) }));
}

/** A record with a block has that block's content, unpacked, after its value. */
export function textsIn(batches, fromOffset = 0) {
  return recordsOf(batches, fromOffset).map((record) => {
    const content = holdsBlock(record) ? toText(decodeMessage("a topic", record).entries[0].content()) : "";
    return record.value() && toText(record.value()) + content;
  }).toArray();
}

/** Every committed value, partition after partition. */
export async function readTopic(log, name) {
  const values = [];
  for (const at of partitionsOf(await log.describeTopic(name))) {
    for await (
      const chunk of readRange(log, at, await log.offsetOf(at, "start"), await log.offsetOf(at, "stable"), NEVER)
    ) {
      for (const text of textsIn(chunk.batches, chunk.fromOffset)) values.push(text);
    }
  }
  return values;
}

export async function readJsonTopic(log, name) {
  return (await readTopic(log, name)).map((text) => JSON.parse(text));
}
