import type { Clock } from "./clock.ts";
import { type TransientError, UnavailableError } from "./errors.ts";

const REPEAT_AFTER_SILENCE_MS = 60_000;
const MAX_REMEMBERED = 1000;

/** Tells the operator what is going on, one line for each thing however many tasks run into it. */
export class Reporter {
  readonly #lastSeenMs = new Map<string, number>();
  readonly #saidOnce = new Set<string>();

  constructor(readonly say: (line: string) => void, private readonly clock: Clock) {}

  /** For a standing condition. The lines must come from a bounded set. */
  sayOnce(line: string): void {
    if (this.#saidOnce.has(line)) return;
    this.#saidOnce.add(line);
    this.say(line);
  }

  /** For something that may happen in bursts: it is said again only after a minute without it. */
  sayThrottled(line: string, subject = line): void {
    const nowMs = this.clock.monotonicMs();
    const lastSeenMs = this.#lastSeenMs.get(subject) ?? -Infinity;
    if (this.#lastSeenMs.size >= MAX_REMEMBERED) this.#lastSeenMs.clear();
    this.#lastSeenMs.set(subject, nowMs);
    if (nowMs - lastSeenMs > REPEAT_AFTER_SILENCE_MS) this.say(line);
  }

  retrying(error: TransientError): void {
    if (error instanceof UnavailableError) {
      this.sayThrottled(`Waiting for ${error.service}: ${error.reason}`, error.service);
    } else {
      this.sayThrottled(`${error.message}; trying again`);
    }
  }
}
