import { type Log, readRange, RecordCursor, type TopicPartition } from "../../log/mod.ts";
import { UserError } from "../../support/errors.ts";
import type { Row } from "../api/columns.ts";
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
    const events: Row[] = [];
    for (const batch of chunk.batches) {
      // A task that is full commits in the middle of a batch.
      for (const record = new RecordCursor(batch, chunk.fromOffset); record.next() && record.offset < endOffset;) {
        const value = record.value();
        if (!value || this.#requests.isRepeat(record)) continue;
        const json = isFramed(value) ? await jsonOf(value, this.unframer, signal) : value;
        const event = json instanceof Rejection ? json : readEvent(this.source.node, json, receiptOf(record));
        if (
          isFramed(value) && this.unframer === WITHOUT_REGISTRY &&
          !this.deadRecords.has(this.at.partition, record.offset)
        ) {
          throw new UserError(`Cannot replay: ${this.at.topic} has records that need SCHEMA_REGISTRY_URL to be set.`);
        }
        if (event instanceof Rejection || this.deadRecords.isNeedlessCopy(record)) continue;
        const isWanted = this.isNeeded(event[this.source.node.timeField] as number);
        if (isWanted && !this.deadRecords.has(this.at.partition, record.offset)) events.push(event);
      }
    }
    await recomputation.addAll(this.source, events, () => {});
    this.#position = chunk.nextOffset;
    return true;
  }
}
