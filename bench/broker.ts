import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { Cluster, REQUEST_TIMEOUT_MS } from "../log/kafka/cluster.ts";
import { KafkaLog } from "../log/kafka/kafka_log.ts";
import { partitionsOf } from "../log/mod.ts";
import { freePort } from "../runtime/http.ts";
import { type Daemon, stopDaemon } from "../scripts/dev/services/daemon.ts";
import { installKafka, KAFKA_VERSIONS, runTool } from "../scripts/dev/services/install.ts";
import { startKafkaNode } from "../scripts/dev/services/kafka.ts";
import { sleep, systemClock } from "../support/clock.ts";
import { Reporter } from "../support/reporter.ts";
import { toBytes } from "../support/text.ts";
import { toCleanUp } from "./clean_up.ts";
import { cpuSecondsOf, sumOf, transferredBytesOf } from "./usage.ts";

export const PARTITIONS = 4;
const EVENTS_A_BATCH = 1000;
const WARM_UP_MS = 5000;
/** The first fetch of a backlog sends this much at once. All that an engine asks as it starts comes in a trickle. */
const FIRST_READ_BYTES = 128 * 1024;

/** More of kafkajs's `Broker`. Its admin client would leave timers spinning, on the cores that are being measured. */
interface Admin {
  metadata(topics: []): Promise<{ topicMetadata: { topic: string }[] }>;
  deleteTopics(request: { topics: string[]; timeout: number }): Promise<unknown>;
  listGroups(): Promise<{ groups: { groupId: string }[] }>;
  deleteGroups(groupIds: string[]): Promise<unknown>;
}

/** A Kafka broker of the benchmark's own, on the same cores as all else. */
export class Broker implements AsyncDisposable {
  readonly url: string;
  readonly log: KafkaLog;
  readonly #cluster: Cluster;
  readonly #inputs = new Set<string>();

  private constructor(private readonly daemon: Daemon, port: number) {
    this.url = `127.0.0.1:${port}`;
    const options = {
      brokers: [{ host: "127.0.0.1", port }],
      security: {},
      clock: systemClock,
      reporter: new Reporter(() => {}, systemClock),
      member: { name: "bench", isGone: () => false, sessionTimeoutMs: 10_000 },
      partitions: PARTITIONS,
      retentionMs: 86_400_000,
    };
    [this.log, this.#cluster] = [new KafkaLog(options), new Cluster(options)];
    toCleanUp.add(this);
  }

  static async start(): Promise<Broker> {
    const [version, port, dir] = [
      KAFKA_VERSIONS.current,
      freePort(),
      await Deno.makeTempDir({ prefix: "tidemark-bench-" }),
    ];
    await installKafka(version);
    const properties = { "log.segment.delete.delay.ms": 1000 };
    const node = { dir, version, id: 1, port, controllerPorts: [freePort()], properties, isForSpeed: true };
    const broker = new Broker(await startKafkaNode(node), port);
    await broker.#warmUp();
    return broker;
  }

  /** A new broker makes its coordinators and compiles its code at their first use, which no engine should pay for. */
  async #warmUp(): Promise<void> {
    const partitions = partitionsOf(await this.log.ensureTopic({ name: "warm_up", kind: "internal" }));
    const records = [{ value: toBytes("Some text to pass around.") }];
    const endMs = performance.now() + WARM_UP_MS;
    await Promise.all(partitions.map(async (at) => {
      const writer = await this.log.fence(`bench-${at.partition}`);
      let offset = 0;
      do {
        await writer.commit([{ ...at, records }]);
        offset = (await this.log.fetch(at, offset, new AbortController().signal)).nextOffset;
        await this.log.publishPosition("bench", { ...at, offset, note: "" });
      } while (performance.now() < endMs);
    }));
  }

  /** Writes events to the partitions in turn, uncompressed, and then `closing` to each. `reset` leaves such a topic. */
  async fill(topic: string, events: Iterable<string>, closing: readonly string[]): Promise<void> {
    this.#inputs.add(topic);
    await this.log.ensureTopic({ name: topic, kind: "source" });
    const append = (partition: number, texts: readonly string[]) =>
      this.log.append({ topic, partition, records: texts.map((text) => ({ value: toBytes(text) })) });
    const remaining = Iterator.from(events);
    for (let isDone = false; !isDone;) {
      const batches: string[][] = Array.from({ length: PARTITIONS }, () => []);
      for (let count = 0; count < PARTITIONS * EVENTS_A_BATCH && !isDone; count++) {
        const next = remaining.next();
        if (next.done) isDone = true;
        else batches[count % PARTITIONS].push(next.value);
      }
      await Promise.all(batches.map((batch, partition) => append(partition, isDone ? [...batch, ...closing] : batch)));
    }
  }

  /** Deletes what the last run left, and those inputs. */
  async reset(spentInputs: readonly string[] = []): Promise<void> {
    for (const topic of spentInputs) this.#inputs.delete(topic);
    const ask = <T>(request: (broker: Admin) => Promise<T>) =>
      this.#cluster.askAnyBroker(
        "admin",
        (to) => to.call((broker) => request(broker as unknown as Admin), REQUEST_TIMEOUT_MS),
      );
    const leftovers = async () =>
      (await ask((broker) => broker.metadata([]))).topicMetadata.map(({ topic }) => topic)
        .filter((name) => !name.startsWith("__") && !this.#inputs.has(name));
    const topics = await leftovers();
    if (topics.length > 0) await ask((broker) => broker.deleteTopics({ topics, timeout: 10_000 }));
    // A killed engine's group may still have members. No later run uses that one.
    const { groups } = await ask((broker) => broker.listGroups());
    for (const { groupId } of groups) await ask((broker) => broker.deleteGroups([groupId])).catch(() => {});
    while ((await leftovers()).length > 0) await sleep(systemClock, 50);
  }

  /** Brings topics into the page cache, so that no engine pays for coming first, and ends the writing of what went before. */
  async warm(topics: readonly string[]): Promise<void> {
    const dirs = this.#partitionDirs((topic) => topics.includes(topic));
    await runTool(
      "sh",
      ["-c", 'sync -f "$1"; for dir; do cat "$dir"/*.log > /dev/null; done', "sh", ...dirs],
      "a shell",
    );
  }

  get cpuSeconds(): number {
    return cpuSecondsOf(this.daemon.pid);
  }

  /** Gives a test, to be asked often, of whether the broker has begun to send out those topics to any reader. */
  watchForReading(topics: readonly string[]): () => boolean {
    const enoughBytes = Math.min(FIRST_READ_BYTES, this.bytesOf(topics) / PARTITIONS / 4);
    let latest = transferredBytesOf(this.daemon.pid);
    return () => {
      const earlier = latest;
      latest = transferredBytesOf(this.daemon.pid);
      return Math.min(latest.readBytes - earlier.readBytes, latest.writtenBytes - earlier.writtenBytes) >= enoughBytes;
    };
  }

  bytesOf(topics: readonly string[]): number {
    return sumOf(this.segmentsOf((topic) => topics.includes(topic)), ([, sizeBytes]) => sizeBytes);
  }

  /** The files that those topics have now, with their sizes in bytes. */
  segmentsOf(isWanted: (topic: string) => boolean): [path: string, sizeBytes: number][] {
    return this.#partitionDirs(isWanted)
      .flatMap((dir) => readdirSync(dir).filter((name) => name.endsWith(".log")).map((name) => join(dir, name)))
      .map((path) => [path, statSync(path, { throwIfNoEntry: false })?.size ?? 0]);
  }

  #partitionDirs(isWanted: (topic: string) => boolean): string[] {
    const data = join(this.daemon.dir, "data");
    return readdirSync(data).filter((name) => /-\d+$/.test(name) && isWanted(name.replace(/-\d+$/, "")))
      .map((name) => join(data, name));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    toCleanUp.delete(this);
    await this.log.close();
    this.#cluster.close();
    await stopDaemon(this.daemon);
    await Deno.remove(this.daemon.dir, { recursive: true });
  }
}
