import { UserError } from "../../support/errors.ts";
import { MOVED_EPOCH } from "../history.ts";
import {
  type Fetched,
  type Log,
  type Membership,
  OffsetOutOfRangeError,
  type OffsetQuery,
  type Position,
  type Topic,
  type TopicPartition,
  type TopicSpec,
  type Write,
  type Writer,
} from "../log.ts";
import type { RecordBatch } from "../records/batch.ts";
import { type MovedTopic, readMove } from "./move_notes.ts";

/** Kafka, with the ids and offsets that its topics had in the log that was moved onto it. Without a move it changes nothing. */
export class MovedLog implements Log {
  readonly description: string;
  readonly #closed = new AbortController();
  #loading: Promise<Map<string, MovedTopic>> | undefined;

  constructor(private readonly kafka: Log) {
    this.description = kafka.description;
  }

  async ensureTopic(spec: TopicSpec): Promise<Topic> {
    const moved = await this.#topics();
    return withOldId(await this.kafka.ensureTopic(spec), moved);
  }

  async describeTopic(name: string): Promise<Topic | undefined> {
    const moved = await this.#topics();
    const topic = await this.kafka.describeTopic(name);
    return topic && withOldId(topic, moved);
  }

  isCompacted(name: string): Promise<boolean> {
    return this.kafka.isCompacted(name);
  }

  append(write: Write): Promise<void> {
    return this.kafka.append(write);
  }

  async fetch(at: TopicPartition, offset: number, signal: AbortSignal, known?: "written"): Promise<Fetched> {
    const moved = (await this.#topics()).get(at.topic);
    const shift = moved?.shifts[at.partition];
    if (shift === undefined) return await this.kafka.fetch(at, offset, signal, known);
    if (offset < shift) throw new OffsetOutOfRangeError(at, offset);
    const fetched = await this.kafka.fetch(at, offset - shift, signal, known);
    const shifted = (batch: RecordBatch): RecordBatch => ({
      ...batch,
      baseOffset: batch.baseOffset + shift,
      nextOffset: batch.nextOffset + shift,
      leaderEpoch: batch.baseOffset + shift < moved!.ends![at.partition] ? MOVED_EPOCH : batch.leaderEpoch,
    });
    return {
      ...fetched,
      batches: fetched.batches.map(shifted),
      allBatches: fetched.allBatches?.map(shifted),
      nextOffset: fetched.nextOffset + shift,
      startOffset: fetched.startOffset + shift,
      stableOffset: fetched.stableOffset + shift,
    };
  }

  async offsetOf(at: TopicPartition, query: OffsetQuery): Promise<number> {
    return shiftOf(at, await this.#topics()) + await this.kafka.offsetOf(at, query);
  }

  async trim(at: TopicPartition, offset: number): Promise<void> {
    await this.kafka.trim(at, Math.max(0, offset - shiftOf(at, await this.#topics())));
  }

  async fence(writerId: string): Promise<Writer> {
    const moved = await this.#topics();
    const writer = await this.kafka.fence(writerId);
    if (moved.size === 0) return writer;
    const commit = async (writes: readonly Write[]) =>
      (await writer.commit(writes)).map((at) => ({ ...at, offset: at.offset + shiftOf(at, moved) }));
    return { commit };
  }

  async publishPosition(reader: string, position: Position): Promise<void> {
    await this.kafka.publishPosition(reader, inKafka(position, await this.#topics()));
  }

  async positionsOf(reader: string): Promise<Position[]> {
    const moved = await this.#topics();
    return (await this.kafka.positionsOf(reader)).map((at) => ({ ...at, offset: at.offset + shiftOf(at, moved) }));
  }

  join(group: string, options?: { readonly preempt: boolean }): Membership {
    return this.kafka.join(group, options);
  }

  close(): Promise<void> {
    this.#closed.abort();
    return this.kafka.close();
  }

  #topics(): Promise<Map<string, MovedTopic>> {
    return this.#loading ??= this.#load().catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    });
  }

  async #load(): Promise<Map<string, MovedTopic>> {
    const move = await readMove(this.kafka, this.#closed.signal);
    if (move && !move.isFinished) {
      throw new UserError(
        `Cannot use ${this.description}: the move of an embedded log onto it is not finished. Run \`migrate\` again.`,
      );
    }
    return move?.topics ?? new Map();
  }
}

/** Kafka takes no offset below 0. */
export function inKafka(position: Position, moved: ReadonlyMap<string, MovedTopic>): Position {
  return { ...position, offset: Math.max(0, position.offset - shiftOf(position, moved)) };
}

function shiftOf({ topic, partition }: TopicPartition, moved: ReadonlyMap<string, MovedTopic>): number {
  return moved.get(topic)?.shifts[partition] ?? 0;
}

/** A topic that was deleted and made again is forgotten. Every reader asks for its topic before it reads that. */
function withOldId(topic: Topic, moved: Map<string, MovedTopic>): Topic {
  const old = moved.get(topic.name);
  if (old?.kafkaId === topic.id) return { ...topic, id: old.id };
  moved.delete(topic.name);
  return topic;
}
