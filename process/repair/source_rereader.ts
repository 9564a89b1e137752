import { type Log, readRange, RecordCursor, type TopicPartition } from "../../log/mod.ts";
import { readEvent, Rejection } from "../contract/event.ts";
import type { SourcePlan } from "../contract/plan.ts";
import type { Recomputation } from "../operators/recomputation.ts";
import { SeenRequests } from "../operators/seen_requests.ts";
import { receiptOf } from "../operators/source_stage.ts";

/** Feeds one source partition to a recomputation, leaving out what its task leaves out. */
export class SourceRereader {
  readonly #requests = new SeenRequests();
  #position: number;

  constructor(readonly source: SourcePlan, readonly at: TopicPartition, readonly startOffset: number) {
    this.#position = startOffset;
  }

  /** Goes on from where it last stopped. `afterChunk` may take the recomputation's rows. */
  async readTo(
    log: Log,
    endOffset: number,
    recomputation: Recomputation,
    signal: AbortSignal,
    afterChunk: () => Promise<void>,
  ): Promise<void> {
    for await (
      const { batches, fromOffset, nextOffset } of readRange(log, this.at, this.#position, endOffset, signal)
    ) {
      for (const batch of batches) {
        for (const record = new RecordCursor(batch, fromOffset); record.next();) {
          const value = record.value();
          if (!value || this.#requests.isRepeat(record)) continue;
          const event = readEvent(this.source.node, value, receiptOf(record));
          if (!(event instanceof Rejection)) recomputation.add(this.source, event);
        }
      }
      this.#position = nextOffset;
      await afterChunk();
    }
  }
}
