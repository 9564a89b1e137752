import { PermanentError } from "../../support/errors.ts";

const MIB = 1024 * 1024;
const MAX_EXCESS = 1.25;

interface Holding {
  readonly step: string;
  readonly bytes: number;
}

export interface StateAccount extends Disposable {
  /** Throws once the worker's tasks together hold too much. */
  report(stateBytes: number): void;
}

/** Stops a task with a message before its worker's state exhausts the heap, where the runtime would only crash. */
export class StateBudget {
  readonly #accounts = new Set<{ readonly step: string; stateBytes: number }>();
  #totalBytes = 0;

  /** The lower of the two limits holds. */
  constructor(private readonly limitBytes: number, private readonly heapShareBytes = Infinity) {}

  open(step: string): StateAccount {
    const account = { step, stateBytes: 0 };
    this.#accounts.add(account);
    return {
      report: (stateBytes) => {
        this.#totalBytes += stateBytes - account.stateBytes;
        account.stateBytes = stateBytes;
        const limitBytes = Math.min(this.limitBytes, this.heapShareBytes);
        if (this.#totalBytes <= limitBytes) return;
        // The task that stops should be the one to blame, unless that one is idle while others grow.
        const largest = this.#largest();
        if (largest.step === step || this.#totalBytes > MAX_EXCESS * limitBytes) throw this.#exceeded(largest);
      },
      [Symbol.dispose]: () => {
        this.#totalBytes -= account.stateBytes;
        this.#accounts.delete(account);
      },
    };
  }

  #largest(): Holding {
    return [...Map.groupBy(this.#accounts, (account) => account.step)]
      .map(([step, accounts]) => ({ step, bytes: accounts.reduce((sum, account) => sum + account.stateBytes, 0) }))
      .sort((a, b) => b.bytes - a.bytes)[0];
  }

  #exceeded(largest: Holding): PermanentError {
    const [limitBytes, remedy] = this.limitBytes <= this.heapShareBytes
      ? [this.limitBytes, "raise TIDEMARK_STATE_LIMIT_MB"]
      : [this.heapShareBytes, "give Deno a larger heap with DENO_V8_FLAGS=--max-old-space-size=MIB"];
    return new PermanentError(
      `This worker's state is over its limit of ${Math.round(limitBytes / MIB)} MiB, and ${largest.step} holds ` +
        `${Math.ceil(largest.bytes / MIB)} MiB of it. Nothing is lost: ${remedy}, or add workers. ` +
        "`status` shows whether a partition is holding windows open.",
    );
  }
}
