import { FeedError } from "../../ingest/formats/gbfs.ts";
import { sleep } from "../../support/clock.ts";
import { UserError } from "../../support/errors.ts";
import { isObject } from "../../support/json.ts";
import { backoffMs, type Runtime, runTogether } from "../../support/retry.ts";
import { toBytes } from "../../support/text.ts";
import { formatTime } from "../../support/time.ts";
import type { CollectorClient } from "../collector_client.ts";
import { BikeSystem, type Poll } from "./bike_system.ts";
import { HttpError } from "./download.ts";
import { PollQueue, postPoll } from "./poll_queue.ts";

const MAX_BACKOFF_MS = 300_000;
const STALE_AFTER_POLLS = 5;
const STALE_AFTER_MS = 600_000;
const MAX_CLOCK_LEAD_MS = 300_000;

export interface PollerOptions {
  readonly feed: URL;
  readonly everyMs: number;
  readonly timeoutMs: number;
  /** Codes or ids. Undefined for all. */
  readonly stations?: readonly string[];
  /** Keeps the stations of this feed apart from equal ids of another. */
  readonly system?: string;
  readonly client: Pick<CollectorClient, "post">;
}

/** Polls once, and throws unless stations were stored. */
export async function pollOnce(
  options: PollerOptions,
  runtime: Runtime,
): Promise<{ accepted: number; rejected: number }> {
  const poll = await new BikeSystem(options.feed, options.timeoutMs, runtime).poll().catch((error: unknown) => {
    throw error instanceof FeedError ? new UserError(`${complaint(options, error)}.`) : error;
  });
  if (runtime.clock.nowMs() - poll.timeMs > STALE_AFTER_MS) runtime.reporter.say(staleness(options, poll));
  const totals = await postPoll(options.client, chosenEvents(poll, options, runtime), runtime);
  if (totals.accepted === 0) throw new UserError(`No station of ${shown(options.feed)} could be used.`);
  return totals;
}

/** Polls until the signal aborts. Fetching never waits for the collector. */
export function runPoller(
  options: PollerOptions,
  runtime: Runtime,
  onReadiness: (isReady: boolean) => void,
): Promise<void> {
  const queue = new PollQueue(runtime);
  return runTogether(runtime, [
    (runtime) => pollOnSchedule(options, queue, runtime, onReadiness),
    (runtime) => queue.deliver(options.client, runtime),
  ]);
}

async function pollOnSchedule(
  options: PollerOptions,
  queue: PollQueue,
  runtime: Runtime,
  onReadiness: (isReady: boolean) => void,
): Promise<void> {
  const { everyMs } = options;
  const { clock, reporter, signal } = runtime;
  const system = new BikeSystem(options.feed, options.timeoutMs, runtime);
  const startMs = clock.monotonicMs();
  let [tick, failures, unchangedPolls, wasStale] = [0, 0, 0, false];
  while (!signal.aborted) {
    try {
      const poll = await system.poll();
      if (failures > 0) reporter.say(`The feed at ${shown(options.feed)} answers again`);
      failures = 0;
      unchangedPolls = poll.isUnchanged ? unchangedPolls + 1 : 0;
      const isStale = unchangedPolls >= STALE_AFTER_POLLS || clock.nowMs() - poll.timeMs > STALE_AFTER_MS;
      if (isStale && (!wasStale || unchangedPolls === STALE_AFTER_POLLS)) reporter.say(staleness(options, poll));
      wasStale = isStale;
      if (!poll.isUnchanged) queue.add(chosenEvents(poll, options, runtime));
      onReadiness(queue.isKeepingUp);
      // Ticks are counted from the start, so they do not drift. One that a slow poll overran is skipped.
      tick = Math.max(tick + 1, Math.floor((clock.monotonicMs() - startMs) / everyMs) + 1);
      await sleep(clock, startMs + tick * everyMs - clock.monotonicMs(), signal);
    } catch (error) {
      if (!(error instanceof FeedError)) throw error;
      onReadiness(false);
      const jitteredMs = backoffMs(failures++, everyMs, Math.max(everyMs, MAX_BACKOFF_MS)) * (0.75 + Math.random() / 2);
      const waitMs = Math.max(jitteredMs, error instanceof HttpError ? error.retryAfterMs ?? 0 : 0);
      reporter.say(`${complaint(options, error)}; trying again in ${Number((waitMs / 1000).toPrecision(2))} s`);
      await sleep(clock, waitMs, signal);
    }
  }
}

function chosenEvents(
  { events, timeMs }: Poll,
  { stations, system, feed }: PollerOptions,
  { clock, reporter }: Runtime,
): Uint8Array[] {
  const plain = (name: unknown) => String(name).replace(/^0+(?=.)/, "");
  const namesOf = (event: unknown) => isObject(event) ? [event.stationCode, event.station_id].map(plain) : [];
  const wanted = new Set(stations?.map(plain));
  const chosen = stations ? events.filter((event) => namesOf(event).some((name) => wanted.has(name))) : events;

  const warn = (problem: string) => reporter.sayOnce(`The feed at ${shown(feed)} ${problem}`);
  for (const name of wanted.difference(new Set(chosen.flatMap(namesOf)))) warn(`has no station ${name}`);
  if (timeMs - clock.nowMs() > MAX_CLOCK_LEAD_MS) warn("is dated in the future, so its polls will hide truer ones");
  if (system && system !== "velib" && chosen.some((event) => isObject(event) && event.stationCode)) {
    warn("looks like Vélib's, and under --system its stations get no postcode");
  }
  return chosen.map((event) => toBytes(JSON.stringify(system && isObject(event) ? { ...event, system } : event)));
}

function complaint({ feed }: PollerOptions, error: FeedError): string {
  return `Cannot use the feed at ${shown(feed)}: ${error.message}`;
}

function staleness({ feed }: PollerOptions, { timeMs }: Poll): string {
  return `The feed at ${shown(feed)} is stale: it has not changed since ${formatTime(timeMs)}`;
}

/** Its query may hold a key. */
export function shown(url: URL): string {
  return `${url.origin}${url.pathname}`;
}
