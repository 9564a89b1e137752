/** When the events of every input happen. The same arguments always give the same events. */

export const MINUTE_MS = 60_000;
export const START_MS: number = Date.UTC(2026, 0, 1);
export const SPAN_MS = 120 * MINUTE_MS;
/** Events of this time close every window of every engine, and their own stays open. */
export const CLOSING_MS = START_MS + SPAN_MS + 240 * MINUTE_MS;
const MAX_DISORDER_MS = 30_000;

export type Random = () => number;

export function seededRandom(): Random {
  let state = 1;
  return () => (state = state * 48_271 % 2_147_483_647) / 2_147_483_647;
}

/** Gives a whole number below the limit. A skew above 1 favours the low ones. */
export function below(limit: number, random: Random, skew = 1): number {
  return Math.floor(limit * (skew === 1 ? random() : random() ** skew));
}

export function pick<Item>(items: readonly Item[], random: Random, skew = 1): Item {
  return items[below(items.length, random, skew)];
}

/** Spreads the events evenly over the span, and slightly out of order. */
export function* eventsOverSpan(
  eventCount: number,
  random: Random,
  eventOf: (timeMs: number, index: number) => string,
): Generator<string> {
  for (let index = 0; index < eventCount; index++) {
    const timeMs = Math.floor(START_MS + SPAN_MS * index / eventCount - MAX_DISORDER_MS * random());
    yield eventOf(Math.max(START_MS, timeMs), index);
  }
}

const isoTextsBySecond = new Map<number, string>();

/** Formats each second once, since `toISOString` would take a good part of the time to make an input. */
export function isoTime(timeMs: number): string {
  const second = Math.floor(timeMs / 1000);
  let text = isoTextsBySecond.get(second);
  if (!text) isoTextsBySecond.set(second, text = new Date(timeMs).toISOString().slice(0, 20));
  return `${text}${String(timeMs % 1000).padStart(3, "0")}Z`;
}
