import { type Clock, Doorbell } from "../support/clock.ts";
import type { Fetched, Log, TopicPartition } from "./log.ts";

/** What was fetched, and the offset from which its records are new. */
export interface Chunk extends Fetched {
  readonly fromOffset: number;
}

/** Follows one partition, with one fetch ahead of its caller and never more. */
export class PartitionReader implements Disposable {
  readonly #closed = new AbortController();
  readonly #doorbell: Doorbell;
  #arrived: { fetched: Fetched } | { error: unknown } | undefined;
  #given: Chunk | undefined;
  #position: number;

  constructor(private readonly log: Log, private readonly at: TopicPartition, offset: number, clock: Clock) {
    this.#doorbell = new Doorbell(clock);
    this.#position = offset;
    this.#fetchAhead();
  }

  /** The offset after everything that `next` has returned. */
  get position(): number {
    return this.#position;
  }

  /** Undefined when nothing came within `waitMs`, or `signal` aborted. A chunk's bytes are valid until the next call. */
  async next(waitMs: number, signal: AbortSignal): Promise<Chunk | undefined> {
    this.#given?.release?.();
    this.#given = undefined;
    if (!this.#arrived) await this.#doorbell.wait(waitMs, signal);
    if (!this.#arrived) return undefined;
    if ("error" in this.#arrived) throw this.#arrived.error;
    const chunk = this.#given = { ...this.#arrived.fetched, fromOffset: this.#position };
    this.#position = chunk.nextOffset;
    this.#fetchAhead();
    return chunk;
  }

  [Symbol.dispose](): void {
    this.#closed.abort();
  }

  #fetchAhead(): void {
    this.#arrived = undefined;
    this.log.fetch(this.at, this.#position, this.#closed.signal)
      .then((fetched) => ({ fetched }), (error: unknown) => ({ error }))
      .then((outcome) => {
        this.#arrived = outcome;
        this.#doorbell.ring();
      });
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
    const fetched = await log.fetch(at, fromOffset, signal);
    const batches = fetched.batches.filter((batch) => batch.baseOffset < endOffset);
    const nextOffset = Math.min(fetched.nextOffset, endOffset);
    yield { ...fetched, batches, fromOffset, nextOffset };
    fetched.release?.();
    fromOffset = nextOffset;
  }
}
