import { UnavailableError } from "../support/errors.ts";
import type { NewRecord } from "./log.ts";

const MAX_QUEUED_BYTES = 64 * 1024 * 1024;
/** So many do not wait for the rest of a burst, which can then be taken in while they are being stored. */
const EARLY_STORE_RECORDS = 96;

interface Waiting {
  readonly records: NewRecord[];
  readonly stored: PromiseWithResolvers<void>;
  sizeBytes: number;
}

/** Appends to one partition, one store at a time. Those that arrive meanwhile share the next store, and its fsync. */
export class AppendQueue {
  #waiting: Waiting | undefined;
  #isDraining = false;

  constructor(private readonly service: string, private readonly store: (records: NewRecord[]) => Promise<void>) {}

  append(records: readonly NewRecord[]): Promise<void> {
    const isFirst = !this.#waiting;
    const waiting = this.#waiting ??= { records: [], stored: Promise.withResolvers(), sizeBytes: 0 };
    if (waiting.sizeBytes > MAX_QUEUED_BYTES) {
      return Promise.reject(new UnavailableError(this.service, "it is not keeping up with writes"));
    }
    for (const record of records) {
      waiting.records.push(record);
      waiting.sizeBytes += record.value.length;
    }
    if (isFirst) setImmediate(() => this.#drain());
    if (waiting.records.length >= EARLY_STORE_RECORDS) this.#drain();
    return waiting.stored.promise;
  }

  async #drain(): Promise<void> {
    if (this.#isDraining) return;
    this.#isDraining = true;
    for (let taken; (taken = this.#take());) {
      try {
        await this.store(taken.records);
        taken.stored.resolve();
      } catch (error) {
        taken.stored.reject(error);
        // Those queued behind would only wait out the same failure a second time.
        this.#take()?.stored.reject(error);
      }
    }
    this.#isDraining = false;
  }

  #take(): Waiting | undefined {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    return waiting;
  }
}
