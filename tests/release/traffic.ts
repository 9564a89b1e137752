/** The events for `pipeline.ts`. They are the same in every run, and so is what must come of them. */
import { records } from "../support/logs.ts";

export const PARTITIONS = 2;
const LATENESS_MS = 5000;
const EVENTS_A_SECOND = 40;
/** A minute before a day of 23 hours begins in Paris, so that the first day and the first hour close early on. */
const START_MS = Date.parse("2025-03-29T22:59:00Z");

/** These never pause, so each has one session and one timer that stay open to the end. */
const STEADY = [
  null,
  "",
  "null",
  "1",
  "plain",
  "café",
  "日本語",
  "😀",
  'say "hi"',
  "back\\slash",
  "a,\nb",
  "é".repeat(700),
];
const TIERS = [null, 0, -1, 2.5, 7, 1e21, 1e-7];
export const COUNTRIES = new Map([["81.2.69.142", "GB"], ["2a01:cb00::1", "FR"], ["10.0.0.1", ""]]);
export const OWNERS = new Map([["plain", "Ada"], ["café", "Zoë"], ["日本語", "花子"]]);

/** Appends to the source topics as any Kafka producer might, since lateness depends on an event's partition. */
export class Traffic {
  /** Each as `{ ...event, source, watermarkMs, isStale }`, with the watermark that its partition had before it. */
  sent = [];
  #highestMs = new Map();
  #seconds = 0;
  #nextId = 0;
  #seed = 1;
  #staleRounds = 0;

  constructor(log, name) {
    [this.log, this.name] = [log, name];
  }

  /** Where every partition's watermark has got to. */
  get watermarkMs() {
    return Math.min(...this.#highestMs.values()) - LATENESS_MS;
  }

  /** The next seconds of event time, out of order by less than the lateness. Times are even, and all different. */
  async sendOnTime(seconds) {
    const events = [];
    for (const end = this.#seconds + seconds; this.#seconds < end; this.#seconds++) {
      for (let index = 0; index < EVENTS_A_SECOND; index++) {
        const slot = index * 7 % EVENTS_A_SECOND;
        // A passing device is active for 6 s, so its session and its timer end soon after.
        const passing = `passing ${Math.floor(this.#seconds / 6)}`;
        const device = slot < STEADY.length ? STEADY[slot] : slot < STEADY.length + 3 ? passing : this.#pick(STEADY);
        events.push(this.#event(device, START_MS + this.#seconds * 1000 + slot * 24));
      }
    }
    await this.#append(events.map((event) => [event, this.#pick(["orders", "views"])]));
  }

  /**
   * Late orders for windows, sessions and joins that are still open. A join's answer for these holds only if time stands
   * still until it has them, so the caller lets the pipeline settle.
   */
  async sendJustLate() {
    const latestMs = this.watermarkMs - 999;
    const events = Array.from(
      { length: 60 },
      (_, index) => this.#event(this.#pick(STEADY), latestMs - index * 150, true),
    );
    await this.#append(events.map((event) => [event, "orders"]));
  }

  /**
   * Orders from the first half minute, for rows that are closed and matches that are gone once the pipeline has settled
   * at a minute and a half. One of them has the start of a closed session, and so amends that.
   */
  async sendStale() {
    const round = this.#staleRounds++;
    const events = Array.from(
      { length: 80 },
      (_, index) => this.#event(this.#pick(STEADY), START_MS + 2001 + index * 300 + 2 * round, true),
    );
    const own = this.sent.filter(({ device }) => device === `passing ${round}`);
    const opening = own.reduce((a, b) => b.at < a.at ? b : a);
    // Its flag and tier are new to the device, so that no "latest" is left to a tie.
    events.push({ ...this.#event(opening.device, opening.at, true), flag: null, tier: 99 });
    await this.#append(events.map((event) => [event, "orders"]), { isStale: true });
  }

  /** Moves every partition's time past every window and timer. */
  async sendEnd() {
    const end = { ...this.#event(null, START_MS + 3 * 86_400_000), id: -1 };
    for (const source of ["orders", "views"]) {
      for (let partition = 0; partition < PARTITIONS; partition++) {
        await this.log.append({ topic: `${this.name}.${source}`, partition, records: records(wireOf(end)) });
      }
    }
  }

  /** An order for the caller to post. It is on time in whichever partition it lands. */
  orderToPost() {
    const event = this.#event("plain", START_MS + this.#seconds * 1000 - 1);
    this.sent.push({ ...event, source: "orders", watermarkMs: -Infinity });
    return wireOf(event);
  }

  #event(device, at, delayed = false) {
    const isPassing = device?.startsWith("passing");
    return {
      id: this.#nextId++,
      device,
      tier: this.#pick(TIERS),
      flag: this.#pick(isPassing ? [true, false] : [true, true, true, true, false, false, null]),
      since: this.#pick([0, 1, 2].map((days) => START_MS - days * 86_400_000)),
      // Visitors come back, so a sketch that hashed them in a new way would count them twice.
      visitor: `visitor é${this.#below(1200)}`,
      ip: this.#pick([...COUNTRIES.keys()]),
      // Sums of quarters are exact in any order.
      value: this.#below(10) === 0 ? undefined : (this.#below(4000) - 400) / 4,
      price: this.#below(100_000) / 100,
      delayed,
      at,
    };
  }

  async #append(sourced, notes = {}) {
    const groups = Map.groupBy(sourced, ([{ id }, source]) => `${source} ${id % PARTITIONS}`);
    await Promise.all([...groups].map(([place, group]) => {
      const [source, partition] = place.split(" ");
      for (const [event] of group) {
        const highestMs = this.#highestMs.get(place) ?? -Infinity;
        this.sent.push({ ...event, ...notes, source, watermarkMs: highestMs - LATENESS_MS });
        this.#highestMs.set(place, Math.max(highestMs, event.at));
      }
      const values = records(...group.map(([event]) => wireOf(event)));
      return this.log.append({ topic: `${this.name}.${source}`, partition: Number(partition), records: values });
    }));
  }

  #below(limit) {
    this.#seed = this.#seed * 48_271 % 2_147_483_647;
    return this.#seed % limit;
  }

  #pick(choices) {
    return choices[this.#below(choices.length)];
  }
}

function wireOf(event) {
  return { ...event, since: new Date(event.since).toISOString(), at: new Date(event.at).toISOString() };
}
