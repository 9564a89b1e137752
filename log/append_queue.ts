import { UnavailableError } from "../support/errors.ts";
import type { NewRecord } from "./log.ts";

const MAX_QUEUED_BYTES = 64 * 1024 * 1024;

interface Waiting {
  readonly records: readonly NewRecord[];
  readonly stored: PromiseWithResolvers<void>;
}

/** Appends to one partition, one store at a time. Those that arrive meanwhile share the next store, and its fsync. */
export class AppendQueue {
  #waiting: Waiting[] = [];
  #waitingBytes = 0;
  #isDraining = false;

  constructor(private readonly service: string, private readonly store: (records: NewRecord[]) => Promise<void>) {}

  append(records: readonly NewRecord[]): Promise<void> {
    if (this.#waitingBytes > MAX_QUEUED_BYTES) {
      return Promise.reject(new UnavailableError(this.service, "it is not keeping up with writes"));
    }
    const stored = Promise.withResolvers<void>();
    this.#waiting.push({ records, stored });
    for (const record of records) this.#waitingBytes += record.value.length;
    if (!this.#isDraining) {
      this.#isDraining = true;
      setImmediate(() => this.#drain());
    }
    return stored.promise;
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length > 0) {
      const taken = this.#take();
      try {
        await this.store(taken.flatMap(({ records }) => records));
        for (const { stored } of taken) stored.resolve();
      } catch (error) {
        // Those queued behind would only wait out the same failure a second time.
        for (const { stored } of [...taken, ...this.#take()]) stored.reject(error);
      }
    }
    this.#isDraining = false;
  }

  #take(): Waiting[] {
    this.#waitingBytes = 0;
    return this.#waiting.splice(0);
  }
}
