import { assert } from "../support/assert.ts";
import { type Clock, Doorbell } from "../support/clock.ts";
import { TransientError } from "../support/errors.ts";
import { differ, everyBatchIn, markIn, type Place, readMark } from "./history.ts";
import { type Fetched, type Log, nameOf, type TopicPartition } from "./log.ts";

/** What was fetched, and the offset from which its records are new. */
export interface Chunk extends Fetched {
  readonly fromOffset: number;
}

/** Follows one partition, with one fetch ahead of its caller and never more. It fails if the partition's history changes. */
export class PartitionReader implements Disposable {
  readonly #closed = new AbortController();
  readonly #doorbell: Doorbell;
  #arrived: { fetched: Fetched } | { error: unknown } | undefined;
  #given: Chunk | undefined;
  /** Where the last chunk began, and where it ended. */
  #from: Place;
  #to: Place;

  constructor(private readonly log: Log, private readonly at: TopicPartition, start: Place, clock: Clock) {
    this.#doorbell = new Doorbell(clock);
    this.#from = this.#to = start;
    this.#fetchAhead();
  }

  /** The offset after everything that `next` has returned. */
  get position(): number {
    return this.#to.offset;
  }

  /** For an offset within the last chunk, or at either end of it. */
  placeAt(offset: number): Place {
    const edge = [this.#to, this.#from].find((place) => place.offset === offset);
    return { offset, mark: edge ? edge.mark : this.#given && markIn(this.#given, offset) };
  }

  /** Undefined when nothing came within `waitMs`, or `signal` aborted. A chunk's bytes are valid until the next call. */
  async next(waitMs: number, signal: AbortSignal): Promise<Chunk | undefined> {
    this.#given?.release?.();
    this.#given = undefined;
    if (!this.#arrived) await this.#doorbell.wait(waitMs, signal);
    if (!this.#arrived) return undefined;
    if ("error" in this.#arrived) throw this.#arrived.error;
    const chunk = this.#given = { ...this.#arrived.fetched, fromOffset: this.position };
    assert(chunk.nextOffset > chunk.fromOffset, "a fetch moves the reader on");
    this.#from = this.#to;
    this.#to = { offset: chunk.nextOffset, mark: markIn(chunk, chunk.nextOffset) };
    this.#fetchAhead();
    return chunk;
  }

  /** Ends a wait in `next`. */
  interrupt(): void {
    this.#doorbell.ring();
  }

  [Symbol.dispose](): void {
    this.#closed.abort();
  }

  #fetchAhead(): void {
    this.#arrived = undefined;
    this.#fetchFrom(this.#to)
      .then((fetched) => ({ fetched }), (error: unknown) => ({ error }))
      .then((outcome) => {
        this.#arrived = outcome;
        this.#doorbell.ring();
      });
  }

  /** Records can only have been replaced if the partition has had a new leader, or its broker was away. */
  async #fetchFrom({ offset, mark }: Place): Promise<Fetched> {
    const { log, at } = this;
    const { signal } = this.#closed;
    const fetched = await log.fetch(at, offset, signal);
    if (!mark || (everyBatchIn(fetched)[0]?.leaderEpoch === mark.epoch && !fetched.wasInterrupted)) return fetched;
    if (!await differ(log, at.topic, mark, await readMark(log, at, offset, signal))) return fetched;
    throw new TransientError(`${nameOf(at)} no longer has the records that were read from it`);
  }
}

/**
 * Reads the batches that begin before `endOffset`, which must be an offset between two batches. A chunk's bytes are valid
 * until the next is asked for.
 */
export async function* readRange(
  log: Log,
  at: TopicPartition,
  fromOffset: number,
  endOffset: number,
  signal: AbortSignal,
): AsyncGenerator<Chunk, undefined> {
  while (fromOffset < endOffset) {
    const fetched = await log.fetch(at, fromOffset, signal, "written");
    const batches = fetched.batches.filter((batch) => batch.baseOffset < endOffset);
    const nextOffset = Math.min(fetched.nextOffset, endOffset);
    yield { ...fetched, batches, fromOffset, nextOffset };
    fetched.release?.();
    fromOffset = nextOffset;
  }
}
