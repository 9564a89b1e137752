import { sleep } from "../../support/clock.ts";
import type { Runtime } from "../../support/retry.ts";

const TICK_MS = 100;
const MAX_EVENTS_A_TICK = 5000;

/** Gives a number in [0, 1). */
export type Random = () => number;

/** Makes up the next event, as of `nowMs`. */
export type EventGenerator = (nowMs: number) => object;

/** Picks early items far more often than late ones, as real popularity goes. */
export function pickPopular<T>(items: readonly T[], random: Random): T {
  return items[Math.floor((items.length + 1) ** random()) - 1];
}

/** Yields `count` events at `ratePerSecond`, until the signal aborts. A slow consumer lowers the rate, and nothing queues. */
export async function* paced(
  generate: EventGenerator,
  ratePerSecond: number,
  count: number,
  { clock, signal }: Runtime,
): AsyncGenerator<object[]> {
  let owed = 1;
  let lastTickMs = clock.monotonicMs();
  while (count > 0 && !signal.aborted) {
    const nowMs = clock.monotonicMs();
    owed = Math.min(owed + ratePerSecond * (nowMs - lastTickMs) / 1000, Math.max(2, ratePerSecond));
    lastTickMs = nowMs;
    const due = Math.min(Math.floor(owed), count, MAX_EVENTS_A_TICK);
    owed -= due;
    count -= due;
    if (due > 0) yield Array.from({ length: due }, () => generate(clock.nowMs()));
    if (owed < 1 && count > 0) await sleep(clock, lastTickMs + TICK_MS - clock.monotonicMs(), signal);
  }
}

/** Yields, as fast as they are taken, `eventsAMinute` events for each minute from `fromMs` until `toMs`. */
export function* history(
  generate: EventGenerator,
  eventsAMinute: number,
  fromMs: number,
  toMs: number,
): Generator<object[]> {
  for (let minuteMs = fromMs; minuteMs < toMs; minuteMs += 60_000) {
    for (let first = 0; first < eventsAMinute; first += MAX_EVENTS_A_TICK) {
      const length = Math.min(MAX_EVENTS_A_TICK, eventsAMinute - first);
      yield Array.from(
        { length },
        (_, index) => generate(minuteMs + Math.floor((first + index) / eventsAMinute * 60_000)),
      );
    }
  }
}
