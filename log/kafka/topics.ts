import { UnavailableError } from "../../support/errors.ts";
import { nameOf, type OffsetQuery, type Topic, type TopicPartition, type TopicSpec } from "../log.ts";
import type { BrokerApi } from "./broker_api.ts";
import { type Cluster, REQUEST_TIMEOUT_MS } from "./cluster.ts";
import { brokerErrorOf, type Connection } from "./connection.ts";
import { BrokerError, Code, hasCode, ignoring } from "./errors.ts";
import { BROKER_RESOURCE, type Metadata, READ_COMMITTED, TOPIC_RESOURCE } from "./requests.ts";
import { checkInternalSettings, INTERNAL_SETTINGS } from "./topic_settings.ts";

const ADMIN_TIMEOUT_MS = 10_000;
const EARLIEST = -2;
const LATEST = -1;
/** Otherwise a replica that lacks the newest records may become the leader. Not every cluster lets a topic say so. */
const CLEAN_ELECTIONS = { name: "unclean.leader.election.enable", value: "false" };

export function describeTopic(cluster: Cluster, name: string): Promise<Topic | undefined> {
  return cluster.retrying(`describe the topic ${name}`, async () => topicIn(await cluster.metadata(name), name));
}

/** `settings` take the place of the usual ones, if the topic is made here. */
export async function ensureTopic(
  cluster: Cluster,
  spec: TopicSpec,
  settings: Readonly<Record<string, string>> = {},
): Promise<Topic> {
  const askAdmin = (request: (broker: BrokerApi) => Promise<unknown>) =>
    cluster.askAnyBroker("admin", (connection) => connection.call(request, REQUEST_TIMEOUT_MS));

  const create = (topic: ReturnType<typeof newTopic>) =>
    askAdmin((broker) => broker.createTopics({ topics: [topic], timeout: ADMIN_TIMEOUT_MS }));
  let isMadeHere = false;

  const ensured = await cluster.retrying(`create the topic ${spec.name}`, async () => {
    const metadata = await cluster.metadata(spec.name);
    const topic = topicIn(metadata, spec.name);
    if (topic && topic.partitions >= (spec.partitions ?? 1)) return topic;
    if (topic) {
      const topicPartitions = [{ topic: spec.name, count: spec.partitions! }];
      await askAdmin((broker) => broker.createPartitions({ topicPartitions, timeout: ADMIN_TIMEOUT_MS }))
        .catch(ignoring(Code.INVALID_PARTITIONS));
    } else if (metadata.brokers.length > 0) {
      const plain = newTopic(cluster, spec, await sizeOf(cluster, metadata), settings);
      await create({ ...plain, configEntries: [...plain.configEntries, CLEAN_ELECTIONS] })
        .catch((error: unknown) =>
          hasCode(error, Code.INVALID_CONFIG, Code.POLICY_VIOLATION) ? create(plain) : Promise.reject(error)
        )
        .then(() => isMadeHere = true, ignoring(Code.TOPIC_ALREADY_EXISTS)).catch((error: unknown) => {
          if (!hasCode(error, Code.INVALID_REPLICATION_FACTOR)) throw error;
          const needed = `${plain.replicationFactor} brokers are needed, unless TIDEMARK_REPLICATION_FACTOR is lower`;
          throw new UnavailableError(cluster.description, needed);
        });
    }
    // Brokers learn of the change a moment after the controller, so go round again.
    throw brokerErrorOf(Code.LEADER_NOT_AVAILABLE);
  });
  if (spec.kind === "internal" && !isMadeHere) await checkInternalSettings(cluster, spec.name);
  return ensured;
}

/** Some brokers may be down or still starting, and a topic keeps the replicas that it is made with. */
async function sizeOf(cluster: Cluster, { brokers }: Metadata): Promise<number> {
  const [{ id, host, port }] = brokers;
  const replicasOfOffsets = await readConfig(
    cluster.connection({ host, port }, "admin"),
    BROKER_RESOURCE,
    String(id),
    "offsets.topic.replication.factor",
  )
    .catch((error: unknown) => {
      // Hosted clusters often keep their brokers' settings to themselves.
      if (!(error instanceof BrokerError)) throw error;
    });
  return Math.max(brokers.length, Number(replicasOfOffsets) || 1);
}

export async function isCompacted(cluster: Cluster, name: string): Promise<boolean> {
  const ask = () =>
    cluster.askAnyBroker("metadata", (connection) => readConfig(connection, TOPIC_RESOURCE, name, "cleanup.policy"));
  return (await cluster.retrying(`read the settings of the topic ${name}`, ask))?.includes("compact") ?? false;
}

async function readConfig(
  connection: Connection,
  type: number,
  name: string,
  setting: string,
): Promise<string | undefined> {
  const request = { resources: [{ type, name, configNames: [setting] }] };
  const { resources } = await connection.call((broker) => broker.describeConfigs(request), REQUEST_TIMEOUT_MS);
  return resources[0]?.configEntries[0]?.configValue ?? undefined;
}

function topicIn({ topic }: Metadata, name: string): Topic | undefined {
  if (topic.errorCode === Code.UNKNOWN_TOPIC_OR_PARTITION) return undefined;
  if (topic.errorCode !== 0) throw brokerErrorOf(topic.errorCode);
  return { name, id: topic.id, partitions: topic.leaders.length };
}

function newTopic(
  { options }: Cluster,
  spec: TopicSpec,
  brokerCount: number,
  settings: Readonly<Record<string, string>>,
): Parameters<BrokerApi["createTopics"]>[0]["topics"][0] {
  const replicationFactor = options.replicationFactor ?? Math.min(3, brokerCount);
  const config: Record<string, string | number> = {
    "cleanup.policy": "delete",
    "message.timestamp.type": "LogAppendTime",
    "min.insync.replicas": replicationFactor >= 3 ? 2 : 1,
    ...spec.kind === "internal" ? INTERNAL_SETTINGS : { "retention.ms": options.retentionMs },
    ...settings,
  };
  return {
    topic: spec.name,
    numPartitions: spec.partitions ?? options.partitions ?? Math.min(12, Math.max(4, 2 * brokerCount)),
    replicationFactor,
    configEntries: Object.entries(config).map(([name, value]) => ({ name, value: String(value) })),
  };
}

export async function offsetOf(cluster: Cluster, at: TopicPartition, query: OffsetQuery): Promise<number> {
  const timestamp = typeof query === "object" ? Math.max(0, query.timeMs) : query === "start" ? EARLIEST : LATEST;
  const request = {
    isolationLevel: query === "end" ? 0 : READ_COMMITTED,
    topics: [{ topic: at.topic, partitions: [{ partition: at.partition, timestamp }] }],
  };
  const { responses } = await cluster.retrying(
    `read the offsets of ${nameOf(at)}`,
    () => cluster.askLeader(at, "control", (broker) => broker.listOffsets(request)),
  );
  const offset = Number(responses[0].partitions[0].offset);
  return offset < 0 && typeof query === "object" ? offsetOf(cluster, at, "stable") : offset;
}

export async function trim(cluster: Cluster, at: TopicPartition, offset: number): Promise<void> {
  const topics = [{ topic: at.topic, partitions: [{ partition: at.partition, offset: String(offset) }] }];
  await cluster.retrying(
    `trim ${nameOf(at)}`,
    () => cluster.askLeader(at, "admin", (broker) => broker.deleteRecords({ topics })),
  );
}
