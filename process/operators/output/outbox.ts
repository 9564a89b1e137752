import type { DraftBatch, NewRecord, TopicPartition, Write } from "../../../log/mod.ts";

type HeldWrite = TopicPartition & { readonly records: NewRecord[]; readonly drafts: DraftBatch[] };

/** Records waiting for a commit, by partition and in order. */
export class Outbox {
  readonly #byTopic = new Map<string, HeldWrite[]>();
  sizeBytes = 0;

  add(topic: string, partition: number, record: NewRecord): void {
    this.#writeTo(topic, partition).records.push(record);
    this.sizeBytes += record.value.length + (record.header?.value.length ?? 0);
  }

  addDrafts(topic: string, partition: number, drafts: readonly DraftBatch[]): void {
    this.#writeTo(topic, partition).drafts.push(...drafts);
    for (const { bytes } of drafts) this.sizeBytes += bytes.length;
  }

  take(): Write[] {
    const writes = [...this.#byTopic.values()].flat();
    this.#byTopic.clear();
    this.sizeBytes = 0;
    return writes;
  }

  #writeTo(topic: string, partition: number): HeldWrite {
    let writes = this.#byTopic.get(topic);
    if (!writes) this.#byTopic.set(topic, writes = []);
    return writes[partition] ??= { topic, partition, records: [], drafts: [] };
  }
}
