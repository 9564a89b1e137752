import { UserError } from "../../support/errors.ts";

const MIB = 1024 * 1024;

export interface StateAccount extends Disposable {
  /** Throws once the worker's tasks together hold too much. */
  report(stateBytes: number): void;
}

/** Stops a worker with a message before its state exhausts the heap, where the runtime would only crash. */
export class StateBudget {
  readonly #accounts = new Set<{ readonly step: string; stateBytes: number }>();
  #totalBytes = 0;

  constructor(private readonly limitBytes: number) {}

  open(step: string): StateAccount {
    const account = { step, stateBytes: 0 };
    this.#accounts.add(account);
    return {
      report: (stateBytes) => {
        this.#totalBytes += stateBytes - account.stateBytes;
        account.stateBytes = stateBytes;
        if (this.#totalBytes > this.limitBytes) throw this.#exceeded();
      },
      [Symbol.dispose]: () => {
        this.#totalBytes -= account.stateBytes;
        this.#accounts.delete(account);
      },
    };
  }

  #exceeded(): UserError {
    const [largest] = [...Map.groupBy(this.#accounts, (account) => account.step)]
      .map(([step, accounts]) => ({ step, bytes: accounts.reduce((sum, account) => sum + account.stateBytes, 0) }))
      .sort((a, b) => b.bytes - a.bytes);
    return new UserError(
      `This worker's state is over its limit of ${Math.round(this.limitBytes / MIB)} MiB, and ` +
        `${largest.step} holds ${Math.ceil(largest.bytes / MIB)} MiB of it. Nothing is lost: raise ` +
        "TIDEMARK_STATE_LIMIT_MB or add workers. `status` shows whether a partition is holding windows open.",
    );
  }
}
