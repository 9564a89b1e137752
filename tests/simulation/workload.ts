import { stampHeader } from "../../process/formats/request_stamp.ts";
import { sleep } from "../../support/clock.ts";
import { records } from "../support/logs.ts";
import { LATENESS_MS } from "../support/readings.ts";

const DAY_MS = 86_400_000;

/**
 * Writes requests to the source topics, and returns what a batch query should see in each.
 * - `live` and `backfill` keep within the lateness, so nothing may be judged late.
 * - `wild` has events from far back and from the future.
 *
 * With `heldMs`, the senders first deliver, at once and in order, what they have held for that long. Each `phase` has ids
 * of its own.
 */
export async function produce({ time, random, broker }, topics, { kind, durationMs, phase = 0, heldMs = 0 }) {
  const truth = { events: topics.map(() => []), dead: 0 };
  const quietPartition = random.between(0, 12);
  const endMs = time.monotonicMs() + durationMs;
  let backfillMs = time.nowMs() - 400 * DAY_MS;
  let heldFromMs = heldMs > 0 ? time.nowMs() - heldMs + LATENESS_MS : Infinity;

  const nextEventTimeMs = () => {
    if (heldFromMs < time.nowMs()) return heldFromMs - random.between(1000, LATENESS_MS);
    if (kind === "backfill") {
      return (backfillMs += random.pick([0, 10, 900, 900, 20_000, 600_000])) - random.between(1000, LATENESS_MS);
    }
    if (kind === "live" || random.chance(0.7)) return time.nowMs() - random.between(0, LATENESS_MS);
    return time.nowMs() + random.pick([-random.between(0, 40_000), -random.between(0, 40_000), -7 * DAY_MS, 15_000]);
  };

  for (let request = 10_000 * phase; time.monotonicMs() < endMs; request++) {
    const topic = random.pick(topics);
    const { partitions } = broker.describe(topic);
    const chosen = random.between(0, partitions - 1);
    const at = {
      topic,
      partition: chosen === quietPartition && time.monotonicMs() > endMs - durationMs * 3 / 4 ? 0 : chosen,
    };
    const grainMs = random.pick([1, 1000]);
    const events = Array.from({ length: random.between(1, 8) }, (_, index) => ({
      id: 1e6 - 10 * request - index,
      device: random.pick(["hot", "hot", "hot", "a", "b", "c", `rare ${random.between(0, 30)}`]),
      value: random.chance(0.2) ? undefined : random.between(-50, 50),
      // Often a whole second, so that times are equal and fall on the edges of intervals.
      at: Math.ceil(nextEventTimeMs() / grainMs) * grainMs,
    }));
    const requestId = String(request).padStart(22, "r");
    const stamped = records(...events).map((record, index) => ({ ...record, header: stampHeader(requestId, index) }));

    if (random.chance(0.1)) broker.write({ ...at, records: stamped.slice(0, random.between(1, events.length)) });
    broker.write({ ...at, records: stamped });
    truth.events[topics.indexOf(topic)].push(...events);
    if (random.chance(0.1)) time.setTimer(random.between(1, 8000), () => broker.write({ ...at, records: stamped }));
    if (random.chance(0.05)) {
      broker.write({
        ...at,
        records: records(random.pick(["{", { value: 1 }, { id: 0, device: "a", at: time.nowMs() + 2 * DAY_MS }])),
      });
      truth.dead++;
    }
    if (random.chance(0.05)) {
      const transaction = broker.begin();
      broker.write({ ...at, records: records({ device: "aborted" }) }, transaction);
      broker.finish(transaction, "aborted");
    }
    heldFromMs = heldFromMs < time.nowMs() - heldMs / 20 ? heldFromMs + heldMs / 20 : Infinity;
    if (heldFromMs < Infinity) continue;
    await sleep(time, random.chance(0.03) ? random.between(2000, 6000) : random.between(0, 400));
  }
  return truth;
}
