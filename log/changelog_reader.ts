import { PermanentError } from "../support/errors.ts";
import { Block } from "./block.ts";
import { type Bookmark, SNAPSHOT, type SnapshotCause, type StateMessage } from "./changelog_records.ts";
import { type Log, nameOf, type TopicPartition } from "./log.ts";
import { decodeMessage, unpackedBytesOf } from "./messages.ts";
import { type Chunk, readRange } from "./partition_reader.ts";
import { recordsOf } from "./records/cursor.ts";
import type { StoredOffset } from "./resume_offset.ts";
import type { Stateful } from "./state.ts";

export interface RestoreOptions<S extends Stateful> {
  /** The state as of a bookmark that the changelog holds. Only what follows that is read. */
  readonly from?: { readonly logic: S; readonly bookmark: Bookmark };
  /** Is awaited after each record. */
  onProgress?(logic: S): Promise<void> | void;
}

export interface Restored<S extends Stateful> {
  readonly logic: S;
  /** Undefined if the task has never committed. */
  readonly input: StoredOffset | undefined;
  readonly bytesInLog: number;
}

interface ReadMessage {
  readonly message: StateMessage;
  readonly offset: number;
  readonly sizeBytes: number;
}

/** Brings state back from a changelog. */
export class ChangelogReader {
  constructor(
    private readonly log: Log,
    private readonly at: TopicPartition,
    private readonly signal: AbortSignal,
    private readonly hasTakenEffect: (rescaling: number) => boolean = () => false,
  ) {}

  async holds({ id, offset }: Bookmark): Promise<boolean> {
    const { log, at } = this;
    if (offset < await log.offsetOf(at, "start") || offset >= await log.offsetOf(at, "end")) return false;
    for await (const { message } of this.#messagesFrom(offset)) return message.bookmarkId === id;
    return false;
  }

  async restore<S extends Stateful>(create: () => S, { from, onProgress }: RestoreOptions<S>): Promise<Restored<S>> {
    const start = from?.bookmark.offset ?? await this.log.offsetOf(this.at, "start");
    let logic = from?.logic;
    let bytesInLog = from?.bookmark.bytesInLog ?? 0;
    let input: StoredOffset | undefined;
    let isTakingPieces = false;
    const begin = () => {
      logic = create();
      bytesInLog = 0;
    };
    for await (const { message, offset, sizeBytes } of this.#messagesFrom(start)) {
      if (isTakingPieces && (message.opens || (message.input && !message.isPiece))) break;
      if (message.opens) isTakingPieces = await this.#isNeeded(message.opens, offset, logic !== undefined);
      if (message.opens && isTakingPieces) begin();
      if (isTakingPieces || !message.isPiece) {
        for (const stored of message.entries) {
          const [part, entry] = stored instanceof Block ? [message.part!, stored] : stored;
          if (part === SNAPSHOT) begin();
          else logic?.state[part]?.restore(entry);
        }
        input = message.input ?? input;
        isTakingPieces &&= !message.input;
      }
      if (!logic) continue;
      bytesInLog += sizeBytes;
      await onProgress?.(logic);
    }
    if (isTakingPieces || (!logic && start > 0)) {
      throw new PermanentError(
        `Cannot restore from ${nameOf(this.at)}: records were removed from it, by hand or by a retention setting. ` +
          "To begin again from what the source topics hold, delete the pipeline's internal topics and drop its tables.",
      );
    }
    return { logic: logic ?? create(), input, bytesInLog };
  }

  /** A snapshot in several commits may have been broken off. What came before it is trimmed only once it is whole. */
  async #isNeeded({ isRewrite, rescaling }: SnapshotCause, offset: number, hasState: boolean): Promise<boolean> {
    if (rescaling !== undefined) return this.hasTakenEffect(rescaling);
    if (!isRewrite) return !hasState;
    for await (const { message } of this.#messagesFrom(offset + 1)) {
      if (message.opens || message.input) return message.isPiece === true;
    }
    return false;
  }

  async *#messagesFrom(start: number): AsyncGenerator<ReadMessage> {
    for await (const chunk of this.#chunksFrom(start)) {
      for (const record of recordsOf(chunk.batches, chunk.fromOffset)) {
        const message = decodeMessage<StateMessage>(this.at.topic, record);
        yield { message, offset: record.offset, sizeBytes: unpackedBytesOf(record.value(), message.entries) };
      }
    }
  }

  /** To the end, which waits out an open transaction, and on to where that transaction ended. */
  async *#chunksFrom(start: number): AsyncGenerator<Chunk> {
    const { log, at, signal } = this;
    const end = await log.offsetOf(at, "end");
    yield* readRange(log, at, start, end, signal);
    yield* readRange(log, at, end, await log.offsetOf(at, "stable"), signal);
  }
}
