import {
  type Chunk,
  decodeMessage,
  type Log,
  PartitionReader,
  recordsOf,
  type TopicPartition,
  unpackedBytesOf,
} from "../../log/mod.ts";
import type { RowShape } from "../../process/api/graph.ts";
import { changesIn } from "../../process/formats/change_blocks.ts";
import type { ChangesMessage, Received, RowChange } from "../../process/formats/row_change.ts";
import type { Clock } from "../../support/clock.ts";

/** This counts the records as they are once unpacked, which can be a hundred times their size in a fetch. */
const MAX_BYTES_A_COMMIT = 2 * 1024 * 1024;
const MAX_FETCHES_A_COMMIT = 4;
const READ_ON_WAIT_MS = 200;

export type ReadChanges = Received & { readonly changes: readonly RowChange[] };

/** Reads a table's changes, as many at a time as are worth one transaction. */
export class ChangeReader implements Disposable {
  /** The offset after all that `next` has returned. */
  position: number;
  readonly #reader: PartitionReader;
  /** A fetch of which only the first records have been returned. */
  #rest: Chunk | undefined;

  constructor(
    log: Log,
    private readonly at: TopicPartition,
    offset: number,
    private readonly shape: RowShape,
    clock: Clock,
  ) {
    this.#reader = new PartitionReader(log, at, offset, clock);
    this.position = offset;
  }

  /** When it is behind, it reads on: a row that changed many times meanwhile is then written once. */
  async next(waitMs: number, signal: AbortSignal): Promise<ReadChanges | undefined> {
    let changes: RowChange[] | undefined;
    let receivedMs: number | undefined;
    let sizeBytes = 0;
    for (let fetches = 0; fetches < MAX_FETCHES_A_COMMIT; fetches++) {
      const chunk = this.#rest ?? await this.#reader.next(changes ? READ_ON_WAIT_MS : waitMs, signal);
      if (!chunk) break;
      changes ??= [];
      this.#rest = chunk;
      for (const record of recordsOf(chunk.batches, this.position)) {
        if (sizeBytes >= MAX_BYTES_A_COMMIT) return { changes, receivedMs };
        const message = decodeMessage<ChangesMessage>(this.at.topic, record);
        for (const change of changesIn(this.shape, message.entries)) changes.push(change);
        receivedMs ??= message.receivedMs;
        sizeBytes += unpackedBytesOf(record.value(), message.entries);
        this.position = record.offset + 1;
      }
      this.#rest = undefined;
      this.position = chunk.nextOffset;
      if (chunk.nextOffset >= chunk.stableOffset) break;
    }
    return changes && { changes, receivedMs };
  }

  [Symbol.dispose](): void {
    this.#reader[Symbol.dispose]();
  }
}
