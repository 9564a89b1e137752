/** Time is passed in and never read directly, so that a simulation can own it. */
export interface Clock {
  /** Wall-clock time since the epoch. It can jump. */
  nowMs(): number;
  /** For measuring intervals. It never goes back. */
  monotonicMs(): number;
  /** Returns a function that cancels the timer. */
  setTimer(delayMs: number, callback: () => void): () => void;
}

export const systemClock: Clock = {
  nowMs: () => Date.now(),
  monotonicMs: () => performance.now(),
  setTimer(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

/** Resolves after the delay, or as soon as `signal` aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Doorbell(clock).wait(delayMs, signal);
}

/** Lets one waiter sleep until it is rung for, its time is up, or its signal aborts. */
export class Doorbell {
  #wake: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  wait(timeoutMs: number, signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = () => {
        this.#wake = undefined;
        cancelTimer();
        signal?.removeEventListener("abort", wake);
        resolve();
      };
      const cancelTimer = this.clock.setTimer(Math.max(0, timeoutMs), wake);
      signal?.addEventListener("abort", wake);
      this.#wake = wake;
    });
  }

  ring(): void {
    this.#wake?.();
  }
}
