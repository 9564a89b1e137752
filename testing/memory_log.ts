import type {
  Chunk,
  Fetched,
  Log,
  OffsetQuery,
  RecordBatch,
  Topic,
  TopicPartition,
  TopicSpec,
  Write,
} from "../log/mod.ts";
import { draftsOf, readBatches, sealBatch } from "../log/records/batch.ts";

/** As much of a log as tasks need that take turns in one thread. It keeps everything. */
export class MemoryLog implements Pick<Log, "ensureTopic" | "describeTopic" | "append" | "fetch" | "offsetOf"> {
  readonly #topics = new Map<string, RecordBatch[][]>();

  constructor(private readonly partitions: number, private readonly nowMs: () => number) {}

  ensureTopic({ name, partitions = this.partitions }: TopicSpec): Promise<Topic> {
    if (!this.#topics.has(name)) this.#topics.set(name, Array.from({ length: partitions }, () => []));
    return Promise.resolve({ name, id: name, partitions: this.#topics.get(name)!.length });
  }

  describeTopic(name: string): Promise<Topic | undefined> {
    return this.#topics.has(name) ? this.ensureTopic({ name, kind: "internal" }) : Promise.resolve(undefined);
  }

  append(write: Write): Promise<void> {
    const batches = this.#batchesOf(write);
    for (const draft of draftsOf(write)) {
      batches.push(...readBatches(sealBatch(draft, { timeMs: this.nowMs(), storedAtOffset: this.#endOf(write) })));
    }
    return Promise.resolve();
  }

  fetch(at: TopicPartition, offset: number): Promise<Fetched> {
    return Promise.resolve(this.chunkFrom(at, offset));
  }

  offsetOf(at: TopicPartition, query: OffsetQuery): Promise<number> {
    return Promise.resolve(query === "start" ? 0 : this.#endOf(at));
  }

  chunkFrom(at: TopicPartition, fromOffset: number): Chunk {
    const all = this.#batchesOf(at);
    const batches = all.slice(all.findLastIndex(({ nextOffset }) => nextOffset <= fromOffset) + 1);
    return { batches, fromOffset, nextOffset: this.#endOf(at), startOffset: 0, stableOffset: this.#endOf(at) };
  }

  /** Partition after partition. */
  batchesIn(topic: string): RecordBatch[] {
    return this.#topics.get(topic)!.flat();
  }

  #endOf(at: TopicPartition): number {
    return this.#batchesOf(at).at(-1)?.nextOffset ?? 0;
  }

  #batchesOf({ topic, partition }: TopicPartition): RecordBatch[] {
    return this.#topics.get(topic)![partition];
  }
}
