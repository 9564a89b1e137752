/** The requests that kafkajs's `Broker` encodes for Tidemark. Its own typings leave most of them out. */
import type { Buffer } from "node:buffer";

interface Transaction {
  transactionalId: string;
  producerId: string;
  producerEpoch: number;
}

interface Generation {
  groupId: string;
  memberId: string;
  groupGenerationId: number;
}

type ByTopic<Partition> = { topic: string; partitions: Partition[] }[];

export interface BrokerApi {
  findGroupCoordinator(request: { groupId: string; coordinatorType: number }): Promise<{
    coordinator: { host: string; port: number };
  }>;

  createTopics(request: {
    timeout: number;
    topics: {
      topic: string;
      numPartitions: number;
      replicationFactor: number;
      configEntries: { name: string; value: string }[];
    }[];
  }): Promise<unknown>;
  createPartitions(request: { timeout: number; topicPartitions: { topic: string; count: number }[] }): Promise<unknown>;
  describeConfigs(request: { resources: { type: number; name: string; configNames: string[] }[] }): Promise<{
    resources: { configEntries: { configName: string; configValue: string | null }[] }[];
  }>;
  deleteRecords(request: { topics: ByTopic<{ partition: number; offset: string }> }): Promise<unknown>;
  listOffsets(request: { isolationLevel: number; topics: ByTopic<{ partition: number; timestamp: number }> }): Promise<{
    responses: ByTopic<{ offset: string }>;
  }>;

  initProducerId(request: { transactionalId: string | null; transactionTimeout: number }): Promise<{
    producerId: string;
    producerEpoch: number;
  }>;
  addPartitionsToTxn(request: Transaction & { topics: ByTopic<number> }): Promise<unknown>;
  endTxn(request: Transaction & { transactionResult: boolean }): Promise<unknown>;

  offsetCommit(
    request: Generation & { topics: ByTopic<{ partition: number; offset: string; metadata: string }> },
  ): Promise<unknown>;
  offsetFetch(request: { groupId: string; topics: [] }): Promise<{
    responses: ByTopic<{ partition: number; offset: string; metadata: string | null }>;
  }>;

  joinGroup(request: {
    groupId: string;
    memberId: string;
    sessionTimeout: number;
    rebalanceTimeout: number;
    protocolType: string;
    groupProtocols: { name: string; metadata: Buffer }[];
  }): Promise<{
    generationId: number;
    memberId: string;
    /** Given to the leader only. */
    members: { memberId: string; memberMetadata: Buffer }[];
  }>;
  syncGroup(request: {
    groupId: string;
    memberId: string;
    generationId: number;
    groupAssignment: { memberId: string; memberAssignment: Buffer }[];
  }): Promise<{ memberAssignment: Buffer }>;
  heartbeat(request: Generation): Promise<unknown>;
  leaveGroup(request: { groupId: string; memberId: string }): Promise<unknown>;
  describeGroups(request: { groupIds: string[] }): Promise<{
    groups: { members: { memberId: string; clientId: string }[] }[];
  }>;
}
