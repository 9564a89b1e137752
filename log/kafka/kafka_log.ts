import { AppendQueue } from "../append_queue.ts";
import {
  type Fetched,
  type Log,
  type Membership,
  nameOf,
  type OffsetQuery,
  type Position,
  type Topic,
  type TopicPartition,
  type TopicSpec,
  type Write,
  type Writer,
} from "../log.ts";
import type { BrokerApi } from "./broker_api.ts";
import { Cluster, type KafkaOptions } from "./cluster.ts";
import { Code, ignoring } from "./errors.ts";
import { Fetcher } from "./fetcher.ts";
import { KafkaMembership } from "./membership.ts";
import { Producer } from "./producer.ts";
import { describeTopic, ensureTopic, isCompacted, offsetOf, trim } from "./topics.ts";
import { fence } from "./transactions.ts";

/** Short, because an HTTP client is waiting to hear. */
const APPEND_DEADLINE_MS = 4000;

/** The log on Kafka 3.x or 4.x. It connects when first used. */
export class KafkaLog implements Log {
  readonly description: string;
  readonly #cluster: Cluster;
  readonly #fetcher: Fetcher;
  readonly #appendQueues = new Map<string, AppendQueue>();
  readonly #groupLanes = new Set<string>();

  constructor(options: KafkaOptions) {
    this.#cluster = new Cluster(options);
    this.#fetcher = new Fetcher(this.#cluster);
    this.description = this.#cluster.description;
  }

  ensureTopic(spec: TopicSpec): Promise<Topic> {
    return ensureTopic(this.#cluster, spec);
  }

  describeTopic(name: string): Promise<Topic | undefined> {
    return describeTopic(this.#cluster, name);
  }

  isCompacted(name: string): Promise<boolean> {
    return isCompacted(this.#cluster, name);
  }

  append({ topic, partition, records }: Write): Promise<void> {
    const key = nameOf({ topic, partition });
    let queue = this.#appendQueues.get(key);
    if (!queue) this.#appendQueues.set(key, queue = this.#newAppendQueue({ topic, partition }));
    return queue.append(records);
  }

  fetch(at: TopicPartition, offset: number, signal: AbortSignal, known?: "written"): Promise<Fetched> {
    return this.#fetcher.fetch({ ...at, offset, isWritten: known === "written" }, signal);
  }

  offsetOf(at: TopicPartition, query: OffsetQuery): Promise<number> {
    return offsetOf(this.#cluster, at, query);
  }

  trim(at: TopicPartition, offset: number): Promise<void> {
    return trim(this.#cluster, at, offset);
  }

  fence(writerId: string): Promise<Writer> {
    return fence(this.#cluster, writerId);
  }

  /** As the committed offsets of a group with no members, so that Kafka's own tools show the lag. */
  async publishPosition(reader: string, { topic, partition, offset, note }: Position): Promise<void> {
    const topics = [{ topic, partitions: [{ partition, offset: String(offset), metadata: note }] }];
    const request = { groupId: reader, groupGenerationId: -1, memberId: "", topics };
    await this.#askGroup(reader, (broker) => broker.offsetCommit(request));
  }

  async positionsOf(reader: string): Promise<Position[]> {
    const answer = await this.#askGroup(reader, (broker) => broker.offsetFetch({ groupId: reader, topics: [] }));
    return (answer?.responses ?? []).flatMap(({ topic, partitions }) =>
      partitions.map(({ partition, offset, metadata }) => ({
        topic,
        partition,
        offset: Number(offset),
        note: metadata ?? "",
      }))
    );
  }

  join(group: string, options?: { preempt: boolean }): Membership {
    return new KafkaMembership(this.#cluster, group, options?.preempt ?? false, this.#groupLanes);
  }

  close(): Promise<void> {
    this.#cluster.close();
    return Promise.resolve();
  }

  #askGroup<T>(group: string, request: (broker: BrokerApi) => Promise<T>): Promise<T | undefined> {
    return this.#cluster.retrying(
      `use the offsets of the group ${group}`,
      () => this.#cluster.askCoordinator({ group }, "control", request).catch(ignoring(Code.GROUP_ID_NOT_FOUND)),
    );
  }

  #newAppendQueue(at: TopicPartition): AppendQueue {
    let sound: Producer | undefined;
    return new AppendQueue(this.description, async (records) => {
      const producer = sound ?? await Producer.withoutTransactions(this.#cluster, APPEND_DEADLINE_MS);
      sound = undefined;
      await producer.produce([{ ...at, records }], APPEND_DEADLINE_MS);
      sound = producer;
    });
  }
}
