import { TransientError } from "../support/errors.ts";
import type { DraftBatch, RecordBatch } from "./records/batch.ts";

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export interface TopicSpec {
  readonly name: string;
  /**
   * - `source`: stamped with the time of receipt, and kept for the retention period.
   * - `result`: kept for the retention period.
   * - `internal`: kept until its reader trims it.
   */
  readonly kind: "source" | "result" | "internal";
  /** At least this many: a smaller topic grows. Left out, a new topic gets the log's default. */
  readonly partitions?: number;
}

export interface Topic {
  readonly name: string;
  /** Differs between logs, and between a topic and one made again under its name. */
  readonly id: string;
  readonly partitions: number;
}

export interface NewRecord {
  readonly key?: Uint8Array;
  readonly value: Uint8Array;
  /** Such a record is written with no value at all. `value` must be empty. */
  readonly isTombstone?: boolean;
  readonly header?: { readonly name: Uint8Array; readonly value: Uint8Array };
}

export interface Write extends TopicPartition {
  readonly records: readonly NewRecord[];
  /** Further records, which are encoded already. Only a commit takes these. */
  readonly drafts?: readonly DraftBatch[];
}

export interface Fetched {
  /** Committed batches only. The first may begin before the offset asked for. */
  readonly batches: readonly RecordBatch[];
  /** With the aborted batches and the transaction markers, in a log that has those. */
  readonly allBatches?: readonly RecordBatch[];
  /** Whether the log failed to answer at first, and so may have been restarted since the last fetch. */
  readonly wasInterrupted?: boolean;
  /** Where to fetch next. It moves past transaction markers and aborted records too. */
  readonly nextOffset: number;
  readonly startOffset: number;
  readonly stableOffset: number;
  /** Lets the batches' memory be used for a later fetch. */
  release?(): void;
}

/**
 * - `start`: the oldest offset still held.
 * - `stable`: the end of what can be read, which an open transaction holds back.
 * - `end`: the end of what has been written.
 * - `timeMs`: the first record written at or after that time, else `stable`.
 */
export type OffsetQuery = "start" | "stable" | "end" | { readonly timeMs: number };

/** The last record batch of a write: its first offset, and when the log stored it, or -1 if the log does not say. */
export interface Landing extends TopicPartition {
  readonly offset: number;
  readonly timeMs: number;
}

/** Writes transactions for one task. */
export interface Writer {
  /**
   * Stores all of the writes or none. After any failure the outcome is unknown, and this writer is spent. A log in which
   * one partition can lose its end says where the writes landed.
   */
  commit(writes: readonly Write[]): Promise<readonly Landing[]>;
}

/** How far a reader has committed, for others to see. It may trail the truth, so recovery never goes on from it. */
export interface Position extends TopicPartition {
  readonly offset: number;
  readonly note: string;
}

export interface Membership {
  readonly sessionTimeoutMs: number;
  /** A heartbeat that offers to run `tasks`. Returns those that are this member's now. */
  poll(tasks: readonly string[]): Promise<readonly string[]>;
  leave(): Promise<void>;
}

/** Who this process is within groups. */
export interface MemberIdentity {
  readonly name: string;
  /** Whether a member of that name is known to be dead, which spares waiting for its session to time out. */
  isGone(name: string): boolean;
  readonly sessionTimeoutMs: number;
}

/** Partitioned topics with transactions and groups: the only place where stages meet. */
export interface Log {
  /** For messages: "Kafka at localhost:9092". */
  readonly description: string;

  /** An internal topic that exists is also made to keep its records, if its settings say otherwise. */
  ensureTopic(spec: TopicSpec): Promise<Topic>;
  describeTopic(name: string): Promise<Topic | undefined>;
  /** Whether records may vanish from its middle. Tidemark makes no such topic, but may be given one. */
  isCompacted(name: string): Promise<boolean>;

  /** Resolves once the records are durable. A failure may leave a first part of them stored. */
  append(write: Write): Promise<void>;
  /**
   * Waits until there is something at or after `offset`. Rejects with the signal's reason when it aborts. A caller that
   * knows the offset to be "written" gets a `GoneBackError` if the partition now ends there, since the wait might never end.
   */
  fetch(at: TopicPartition, offset: number, signal: AbortSignal, known?: "written"): Promise<Fetched>;
  offsetOf(at: TopicPartition, query: OffsetQuery): Promise<number>;
  /** Drops the records before `offset`. */
  trim(at: TopicPartition, offset: number): Promise<void>;

  /** Becomes the only writer of that id. What earlier ones wrote is settled, one way or the other, on return. */
  fence(writerId: string): Promise<Writer>;

  publishPosition(reader: string, position: Position): Promise<void>;
  positionsOf(reader: string): Promise<Position[]>;

  /** A member with `preempt` gets every task that it offers to run, for as long as it stays. */
  join(group: string, options?: { readonly preempt: boolean }): Membership;

  close(): Promise<void>;
}

export class FencedError extends TransientError {
  constructor(writerId: string) {
    super(`Another worker took over ${writerId}`);
  }
}

export class OffsetOutOfRangeError extends TransientError {
  constructor(at: TopicPartition, offset: number) {
    super(`Offset ${offset} is outside ${nameOf(at)}`);
  }
}

/** The partition has lost its end. */
export class GoneBackError extends TransientError {
  constructor(at: TopicPartition) {
    super(`${nameOf(at)} has gone back`);
  }
}

export function nameOf({ topic, partition }: TopicPartition): string {
  return `${topic}[${partition}]`;
}

export function partitionsOf({ name, partitions }: Topic): TopicPartition[] {
  return Array.from({ length: partitions }, (_, partition) => ({ topic: name, partition }));
}
