/** A clock that jumps from timer to timer, so that minutes pass in milliseconds and always in the same order. */
export class VirtualTime {
  /** Soonest last. */
  #timers = [];
  #elapsedMs = 0;

  constructor(startMs) {
    this.startMs = startMs;
  }

  nowMs = () => this.startMs + this.#elapsedMs;
  monotonicMs = () => this.#elapsedMs;

  setTimer = (delayMs, callback) => {
    const timer = { dueMs: this.#elapsedMs + Math.ceil(delayMs), callback };
    this.#timers.splice(this.#timers.findLastIndex(({ dueMs }) => dueMs > timer.dueMs) + 1, 0, timer);
    return () => timer.callback = undefined;
  };

  /** Returns whether `isDone` became true within `limitMs`. It is asked about once a simulated second. */
  async runUntil(isDone, limitMs) {
    const deadlineMs = this.#elapsedMs + limitMs;
    for (let checkMs = 0; this.#timers.length > 0 && this.#elapsedMs < deadlineMs;) {
      const { dueMs } = this.#timers.at(-1);
      const due = [];
      while (this.#timers.at(-1)?.dueMs === dueMs) due.push(this.#timers.pop());
      this.#elapsedMs = dueMs;
      if (!due.some((timer) => timer.callback)) continue;
      for (const timer of due) timer.callback?.();
      // Everything that the timers set going runs on promises, which have all settled by the next turn of the loop.
      await new Promise((resolve) => setImmediate(resolve));
      if (dueMs < checkMs) continue;
      checkMs = dueMs + 1000;
      if (isDone()) return true;
    }
    return isDone();
  }
}
