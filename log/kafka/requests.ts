/**
 * The requests that Tidemark encodes itself (https://kafka.apache.org/protocol): Produce and Fetch, to keep record batches
 * as bytes; Metadata, in a version that has topic ids; and IncrementalAlterConfigs, which kafkajs lacks.
 */
import { toBytes, toText } from "../../support/text.ts";
import type { Landing, TopicPartition } from "../log.ts";
import { ByteReader, ByteWriter } from "../records/bytes.ts";
import type { Address, RawRequest } from "./connection.ts";

export const READ_COMMITTED = 1;
/** Kinds of thing that have settings. */
export const TOPIC_RESOURCE = 2;
export const BROKER_RESOURCE = 4;
const ACKS_ALL = -1;
const SET_OPERATION = 0;

export interface PartitionAnswer extends TopicPartition {
  readonly errorCode: number;
}

export interface ProducedBatch extends TopicPartition {
  readonly bytes: Uint8Array;
}

/** At most one batch for each partition. */
export function produceRequest(
  transactionalId: string | undefined,
  batches: readonly ProducedBatch[],
  timeoutMs: number,
): RawRequest<(PartitionAnswer & Landing)[]> {
  const writer = new ByteWriter();
  const body: Uint8Array[] = [];
  writer.string(transactionalId).int16(ACKS_ALL).int32(timeoutMs);
  writeByTopic(writer, batches, ({ bytes }) => body.push(writer.int32(bytes.length).takePart(), bytes));
  const decode = (payload: Uint8Array) => {
    const reader = new ByteReader(payload);
    return readByTopic(reader, (answer) => {
      const landing = { ...answer, offset: reader.int64(), timeMs: reader.int64() };
      reader.skip(8); // log start offset
      return landing;
    });
  };
  return { apiKey: 0, apiVersion: 7, body, decode };
}

export interface AbortedTransaction {
  readonly producerId: bigint;
  readonly firstOffset: number;
}

export interface FetchAnswer extends PartitionAnswer {
  readonly startOffset: number;
  readonly endOffset: number;
  readonly stableOffset: number;
  readonly aborted: readonly AbortedTransaction[];
  readonly bytes: Uint8Array;
}

export function fetchRequest(
  wanted: readonly (TopicPartition & { readonly offset: number })[],
  limits: { readonly waitMs: number; readonly partitionBytes: number; readonly totalBytes: number },
): RawRequest<FetchAnswer[]> {
  const writer = new ByteWriter();
  writer.int32(-1).int32(limits.waitMs).int32(1).int32(limits.totalBytes).int8(READ_COMMITTED);
  writer.int32(0).int32(-1); // no fetch session
  writeByTopic(writer, wanted, ({ offset }) => writer.int32(-1).int64(offset).int64(-1).int32(limits.partitionBytes));
  writer.int32(0); // no forgotten topics
  const decode = (payload: Uint8Array) => {
    const reader = new ByteReader(payload);
    reader.skip(10); // throttle time, and the error and id of a session
    return readByTopic(reader, (answer) => {
      return {
        ...answer,
        endOffset: reader.int64(),
        stableOffset: reader.int64(),
        startOffset: reader.int64(),
        aborted: reader.array(() => ({ producerId: reader.bigInt64(), firstOffset: reader.int64() })),
        bytes: reader.raw(Math.max(0, reader.int32())),
      };
    });
  };
  return { apiKey: 1, apiVersion: 10, body: [writer.finish()], decode };
}

function writeByTopic<T extends TopicPartition>(writer: ByteWriter, items: readonly T[], write: (item: T) => void) {
  const byTopic = Map.groupBy(items, (item) => item.topic);
  writer.int32(byTopic.size);
  for (const [topic, partitions] of byTopic) {
    writer.string(topic).int32(partitions.length);
    for (const item of partitions) {
      writer.int32(item.partition);
      write(item);
    }
  }
}

function readByTopic<T>(reader: ByteReader, readRest: (answer: PartitionAnswer) => T): T[] {
  return reader.array(() => {
    const topic = reader.string();
    return reader.array(() => readRest({ topic, partition: reader.int32(), errorCode: reader.int16() }));
  }).flat();
}

/** Sets some of a topic's settings, and leaves the others. The answer is the broker's reason if it refuses. */
export function alterTopicRequest(
  topic: string,
  settings: Readonly<Record<string, string>>,
): RawRequest<string | undefined> {
  const writer = new ByteWriter().int32(1).int8(TOPIC_RESOURCE).string(topic).int32(Object.keys(settings).length);
  for (const [name, value] of Object.entries(settings)) writer.string(name).int8(SET_OPERATION).string(value);
  writer.int8(0); // not only a validation
  const decode = (payload: Uint8Array) => {
    const reader = new ByteReader(payload);
    reader.skip(8); // throttle time, and the count of one topic
    const errorCode = reader.int16();
    const message = toText(reader.raw(Math.max(0, reader.int16())));
    return errorCode === 0 ? undefined : message || `error ${errorCode}`;
  };
  return { apiKey: 44, apiVersion: 0, body: [writer.finish()], decode };
}

export interface TopicMetadata {
  readonly errorCode: number;
  readonly id: string;
  /** By partition. Undefined where there is no leader now. */
  readonly leaders: readonly (Address | undefined)[];
}

export interface Metadata {
  /** Only those that are up. */
  readonly brokers: readonly (Address & { readonly id: number })[];
  readonly topic: TopicMetadata;
}

/** Version 10 is a "flexible" one: lengths are varints that count from 1, and each structure ends in tagged fields. */
export function metadataRequest(topic: string): RawRequest<Metadata> {
  const name = toBytes(topic);
  const writer = new ByteWriter().unsignedVarint(0); // the header's tagged fields
  writer.unsignedVarint(2).raw(new Uint8Array(16)).unsignedVarint(name.length + 1).raw(name).unsignedVarint(0);
  writer.int8(0).int8(0).int8(0).unsignedVarint(0); // create nothing, and list no rights
  return { apiKey: 3, apiVersion: 10, body: [writer.finish()], decode: decodeMetadata };
}

function decodeMetadata(payload: Uint8Array): Metadata {
  const reader = new ByteReader(payload);
  const length = () => Math.max(0, reader.unsignedVarint() - 1);
  const string = () => toText(reader.raw(length()));
  const skipTaggedFields = () =>
    reader.array(() => {
      reader.unsignedVarint();
      reader.skip(reader.unsignedVarint());
    }, reader.unsignedVarint());

  skipTaggedFields();
  reader.skip(4); // throttle time
  const brokers = new Map(reader.array(() => {
    const broker = [reader.int32(), { host: string(), port: reader.int32() }] as const;
    string(); // rack
    skipTaggedFields();
    return broker;
  }, length()));
  string(); // cluster id
  reader.skip(4); // controller id

  length(); // one topic
  const errorCode = reader.int16();
  string(); // its name
  const id = reader.raw(16).toBase64({ alphabet: "base64url", omitPadding: true });
  reader.skip(1); // whether it is internal
  const leaders: (Address | undefined)[] = [];
  reader.array(() => {
    reader.skip(2); // an error code, which the leader's absence tells as well
    leaders[reader.int32()] = brokers.get(reader.int32());
    reader.skip(4); // leader epoch
    for (let list = 0; list < 3; list++) reader.skip(4 * length()); // replicas: all, in sync, offline
    skipTaggedFields();
  }, length());
  return { brokers: [...brokers].map(([id, address]) => ({ id, ...address })), topic: { errorCode, id, leaders } };
}
