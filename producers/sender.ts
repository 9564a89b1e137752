import type { InputRecord } from "../ingest/formats/record.ts";
import type { CollectorClient } from "./collector_client.ts";

/** No more than the collector names in one answer. */
export const MAX_EVENTS_A_REQUEST = 1000;

export interface SendProgress {
  accept(count: number): void;
  reject(record: InputRecord, reason: string): void;
  /** Everything up to and including this record has been answered for. */
  settle(record: InputRecord): void;
}

/** Posts records in order, each request only after the last was answered. Their bytes must be JSON on one line. */
export async function sendRecords(
  client: CollectorClient,
  records: readonly InputRecord[],
  progress: SendProgress,
  signal: AbortSignal,
): Promise<void> {
  for (let start = 0; start < records.length; start += MAX_EVENTS_A_REQUEST) {
    signal.throwIfAborted();
    const slice = records.slice(start, start + MAX_EVENTS_A_REQUEST);
    const sound = slice.filter((record) => !record.problem);
    const answer = sound.length > 0 ? await client.post(sound.map((record) => record.bytes)) : undefined;
    const refused = new Map(answer?.errors.map(({ line, message }) => [sound[line - 1], message]));
    for (const record of slice) {
      const reason = record.problem ?? refused.get(record);
      if (reason !== undefined) progress.reject(record, reason);
    }
    progress.accept(answer?.accepted ?? 0);
    progress.settle(slice.at(-1)!);
  }
}
