import { type Log, readRange, RecordCursor, type TopicPartition } from "../../log/mod.ts";
import { UserError } from "../../support/errors.ts";
import type { Row } from "../api/columns.ts";
import { eventsIn } from "../decode/envelope.ts";
import { readEvent, Rejection } from "../decode/event.ts";
import { isFramed, jsonOf, type Unframer, WITHOUT_REGISTRY } from "../decode/framing.ts";
import type { SourcePlan } from "../plan/plan.ts";
import { receiptOf } from "../runner/record_list.ts";
import { SeenRequests } from "../state/seen_requests.ts";
import type { DeadRecords } from "./dead_records.ts";
import type { Recomputation } from "./recomputation.ts";

/** Feeds one source partition to a recomputation, leaving out what its task leaves out. */
export class SourceRereader {
  readonly #requests = new SeenRequests();
  #position: number;

  constructor(
    readonly source: SourcePlan,
    readonly at: TopicPartition,
    readonly startOffset: number,
    readonly deadRecords: DeadRecords,
    private readonly unframer: Unframer,
    private readonly isNeeded: (timeMs: number) => boolean,
  ) {
    this.#position = startOffset;
  }

  /** Goes on from where it last stopped, by one fetch. Returns false once it has reached `endOffset`. */
  async readSome(log: Log, endOffset: number, recomputation: Recomputation, signal: AbortSignal): Promise<boolean> {
    const { value: chunk } = await readRange(log, this.at, this.#position, endOffset, signal).next();
    if (!chunk) return false;
    const { node } = this.source;
    const { partition } = this.at;
    const tombstones = recomputation.tombstonesOf(this.source);
    const events: Row[] = [];
    const receiptsMs: number[] = [];
    for (const batch of chunk.batches) {
      // A task that is full commits in the middle of a batch.
      for (const record = new RecordCursor(batch, chunk.fromOffset); record.next() && record.offset < endOffset;) {
        const value = record.value();
        const receiptMs = receiptOf(record);
        if (!value && tombstones.areWanted) {
          await tombstones.add(
            record.key() ?? new Uint8Array(),
            receiptMs ?? batch.maxTimestampMs,
            this.unframer,
            signal,
          );
        }
        if (!value || this.#requests.isRepeat(record)) continue;
        if (isFramed(value) && this.unframer === WITHOUT_REGISTRY && !this.deadRecords.has(partition, record.offset)) {
          throw new UserError(`Cannot replay: ${this.at.topic} has records that need SCHEMA_REGISTRY_URL to be set.`);
        }
        const json = isFramed(value) ? await jsonOf(value, this.unframer, signal) : value;
        if (json instanceof Rejection || this.deadRecords.isNeedlessCopy(record)) continue;
        const enclosed = node.envelope && eventsIn(json, node.envelope);
        if (enclosed instanceof Rejection) continue;
        (enclosed ?? [json]).forEach((bytes, element) => {
          const event = readEvent(node, bytes, receiptMs);
          if (event instanceof Rejection || !this.isNeeded(event[node.timeField] as number)) return;
          if (this.deadRecords.has(partition, record.offset, enclosed && element)) return;
          events.push(event);
          receiptsMs.push(receiptMs ?? NaN);
        });
      }
    }
    await recomputation.addAll(this.source, events, new Float64Array(receiptsMs), () => {});
    this.#position = chunk.nextOffset;
    return true;
  }
}
