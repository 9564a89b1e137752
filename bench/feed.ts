import { sleep, systemClock } from "../support/clock.ts";
import { UserError } from "../support/errors.ts";
import { toBytes } from "../support/text.ts";
import type { Running } from "./running.ts";

const MAX_CATCH_UP_MS = 30_000;

interface Pace {
  readonly durationMs: number;
  readonly intervalMs: number;
  readonly eventsAPost: number;
}

/** Posts events to a source, and checks that a table counts them all. */
export class Feed {
  postedBytes = 0;
  #postedCount = 0;

  constructor(
    private readonly running: Running,
    private readonly source: string,
    private readonly countQuery: string,
    private readonly newEvent: () => object,
  ) {}

  async post(eventCount: number): Promise<void> {
    const body = Array.from({ length: eventCount }, () => JSON.stringify(this.newEvent())).join("\n");
    const answer = await (await fetch(`${this.running.url}/v1/events/${this.source}`, { method: "POST", body })).json();
    if (answer.rejected !== 0) throw new UserError(`A request failed: ${JSON.stringify(answer)}`);
    this.#postedCount += eventCount;
    this.postedBytes += toBytes(body).length;
  }

  async postSteadily({ durationMs, intervalMs, eventsAPost }: Pace): Promise<void> {
    const startMs = performance.now();
    for (let dueMs = intervalMs; dueMs <= durationMs; dueMs += intervalMs) {
      await sleep(systemClock, startMs + dueMs - performance.now());
      await this.post(eventsAPost);
    }
  }

  async untilCounted(): Promise<void> {
    const deadlineMs = performance.now() + MAX_CATCH_UP_MS;
    let count = 0;
    await this.running.program.until(async () => {
      count = Number((await this.running.sql.unsafe(this.countQuery))[0].sum);
      return count >= this.#postedCount || performance.now() > deadlineMs;
    }, 100);
    if (count !== this.#postedCount) throw new UserError(`The table counts ${count} of ${this.#postedCount} events.`);
  }
}
