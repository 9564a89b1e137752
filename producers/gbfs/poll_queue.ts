import { Doorbell } from "../../support/clock.ts";
import type { Runtime } from "../../support/retry.ts";
import { counted } from "../../support/text.ts";
import type { CollectorClient } from "../collector_client.ts";

/** Two hours of Vélib' at one poll a minute, by either measure. */
const MAX_WAITING_POLLS = 120;
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
const MAX_EVENTS_A_REQUEST = 5000;
const IDLE_WAIT_MS = 3_600_000;

type Client = Pick<CollectorClient, "post">;

/** The polls that the collector has yet to take. When it is full the oldest goes, since the newest matters most. */
export class PollQueue {
  readonly #waiting: { readonly events: readonly Uint8Array[]; readonly sizeBytes: number }[] = [];
  readonly #doorbell: Doorbell;

  constructor(private readonly runtime: Runtime) {
    this.#doorbell = new Doorbell(runtime.clock);
  }

  get isKeepingUp(): boolean {
    return this.#waiting.length <= 1;
  }

  add(events: readonly Uint8Array[]): void {
    const waiting = this.#waiting;
    waiting.push({ events, sizeBytes: events.reduce((sum, event) => sum + event.length, 0) });
    const isOverfull = () =>
      waiting.length > MAX_WAITING_POLLS || waiting.reduce((sum, poll) => sum + poll.sizeBytes, 0) > MAX_WAITING_BYTES;
    while (waiting.length > 1 && isOverfull()) {
      waiting.shift();
      this.runtime.reporter.sayThrottled("The queue of polls for the collector is full: dropping the oldest");
    }
    this.#doorbell.ring();
  }

  /** Posts them in order, until the signal aborts. */
  async deliver(client: Client, runtime: Runtime): Promise<void> {
    let inFlight = 0;
    try {
      while (!runtime.signal.aborted) {
        const poll = this.#waiting.shift();
        inFlight = poll ? 1 : 0;
        if (poll) await postPoll(client, poll.events, runtime, Infinity);
        else await this.#doorbell.wait(IDLE_WAIT_MS, runtime.signal);
        inFlight = 0;
      }
    } finally {
      const lost = this.#waiting.length + inFlight;
      if (lost > 0) runtime.reporter.say(`Stopping with ${counted(lost, "poll")} that the collector has not taken`);
    }
  }
}

export async function postPoll(
  client: Client,
  events: readonly Uint8Array[],
  { reporter }: Runtime,
  giveUpAfterMs?: number,
): Promise<{ accepted: number; rejected: number }> {
  const totals = { accepted: 0, rejected: 0 };
  for (let start = 0; start < events.length; start += MAX_EVENTS_A_REQUEST) {
    const { accepted, rejected, errors } = await client.post(
      events.slice(start, start + MAX_EVENTS_A_REQUEST),
      giveUpAfterMs,
    );
    totals.accepted += accepted;
    totals.rejected += rejected;
    if (rejected > 0) {
      reporter.sayThrottled(
        `Kept ${counted(rejected, "station")} as dead letters. The first: ${errors[0].message}`,
        "dead stations",
      );
    }
  }
  return totals;
}
