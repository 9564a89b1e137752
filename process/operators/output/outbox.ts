import type { NewRecord, Write } from "../../../log/mod.ts";

/** Records waiting for a commit, by partition and in order. */
export class Outbox {
  readonly #byTopic = new Map<string, NewRecord[][]>();
  sizeBytes = 0;

  add(topic: string, partition: number, record: NewRecord): void {
    let partitions = this.#byTopic.get(topic);
    if (!partitions) this.#byTopic.set(topic, partitions = []);
    (partitions[partition] ??= []).push(record);
    this.sizeBytes += record.value.length + (record.header?.value.length ?? 0);
  }

  take(): Write[] {
    const writes: Write[] = [];
    for (const [topic, partitions] of this.#byTopic) {
      partitions.forEach((records, partition) => writes.push({ topic, partition, records }));
    }
    this.#byTopic.clear();
    this.sizeBytes = 0;
    return writes;
  }
}
