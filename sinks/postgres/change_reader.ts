import {
  type Chunk,
  decodeMessage,
  type Log,
  PartitionReader,
  type Place,
  recordsOf,
  type TopicPartition,
  unpackedBytesOf,
} from "../../log/mod.ts";
import type { RowShape } from "../../process/api/graph.ts";
import { decodeChanges, type DecodedChanges } from "../../process/formats/change_blocks.ts";
import { type ChangesMessage, coalesceChanges, type Received } from "../../process/formats/row_change.ts";
import type { Clock } from "../../support/clock.ts";
import type { TableChanges } from "./table_store.ts";

/** This counts the records as they are once unpacked, which can be a hundred times their size in a fetch. */
const MAX_BYTES_A_COMMIT = 2 * 1024 * 1024;
const MAX_FETCHES_A_COMMIT = 4;
const READ_ON_WAIT_MS = 200;

export interface ReadChanges extends Received, TableChanges {
  /** How many changes were read, and how many are left once those to the same row are made one. */
  readonly takenCount: number;
  readonly writtenCount: number;
}

/** Reads a table's changes, as many at a time as are worth one transaction. */
export class ChangeReader implements Disposable {
  /** The offset after all that `next` has returned. */
  position: number;
  /** When the log stored the last record that has been read. */
  storedAtMs: number | undefined;
  readonly #reader: PartitionReader;
  /** A fetch of which only the first records have been returned. */
  #rest: Chunk | undefined;

  constructor(
    log: Log,
    private readonly at: TopicPartition,
    start: Place,
    private readonly shape: RowShape,
    clock: Clock,
  ) {
    this.#reader = new PartitionReader(log, at, start, clock);
    this.position = start.offset;
    this.storedAtMs = start.mark?.timeMs;
  }

  get place(): Place {
    return this.#reader.placeAt(this.position);
  }

  /** When it is behind, it reads on: a row that changed many times meanwhile is then written once. */
  async next(waitMs: number, signal: AbortSignal): Promise<ReadChanges | undefined> {
    let decoded: DecodedChanges[] | undefined;
    let receivedMs: number | undefined;
    let sizeBytes = 0;
    for (let fetches = 0; fetches < MAX_FETCHES_A_COMMIT; fetches++) {
      const chunk = this.#rest ?? await this.#reader.next(decoded ? READ_ON_WAIT_MS : waitMs, signal);
      if (!chunk) break;
      decoded ??= [];
      this.#rest = chunk;
      for (const record of recordsOf(chunk.batches, this.position)) {
        if (sizeBytes >= MAX_BYTES_A_COMMIT) return this.#sorted(decoded, receivedMs);
        const message = decodeMessage<ChangesMessage>(this.at.topic, record);
        decoded.push(decodeChanges(this.shape, message.entries));
        receivedMs ??= message.receivedMs;
        sizeBytes += unpackedBytesOf(record.value(), message.entries);
        this.position = record.offset + 1;
        this.storedAtMs = record.timestampMs;
      }
      this.#rest = undefined;
      this.position = chunk.nextOffset;
      if (chunk.nextOffset >= chunk.stableOffset) break;
    }
    return decoded && this.#sorted(decoded, receivedMs);
  }

  [Symbol.dispose](): void {
    this.#reader[Symbol.dispose]();
  }

  /** A row is open, then closed and then corrected, so changes can be applied kind by kind. */
  #sorted(decoded: readonly DecodedChanges[], receivedMs: number | undefined): ReadChanges {
    const { shape } = this;
    const all = decoded.flatMap(({ changes }) => changes);
    const closed = decoded.flatMap(({ closed }) => closed ?? []);
    // All rows of a window close together, unlike sessions.
    const closedStartsMs = new Set(shape.windows?.gapMs ? [] : closed.map(({ groups }) => groups.startsMs[0]));
    const changes = coalesceChanges(
      shape,
      all.filter(([kind, startMs]) => kind !== "amend" && !(kind === "open" && closedStartsMs.has(startMs))),
    );
    const corrections = coalesceChanges(shape, all.filter(([kind]) => kind === "amend"));
    const closedCount = closed.reduce((sum, { chosen }) => sum + chosen.length, 0);
    const writtenCount = changes.length + closedCount + corrections.length;
    return { changes, closed, corrections, receivedMs, takenCount: all.length + closedCount, writtenCount };
  }
}
