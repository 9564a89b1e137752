import { type Clock, sleep } from "./clock.ts";
import { TransientError } from "./errors.ts";
import type { Meter } from "./meter.ts";
import type { Reporter } from "./reporter.ts";

const MAX_BUSY_MS = 40;

/** What long-running work needs from its surroundings. */
export interface Runtime {
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly meter?: Meter;
  /** Aborts when the work should finish what it holds and return. */
  readonly signal: AbortSignal;
  /** Whether a part that fails should wait by itself, and not end the process. */
  isolatesFailures?(): boolean;
  /** Is told why the work is waiting for a service, and is given undefined when that is over. */
  onWaiting?(error: TransientError | undefined): void;
}

/** Doubles from `firstMs` up to `maxMs`. `attempt` counts from 0. */
export function backoffMs(attempt: number, firstMs: number, maxMs: number): number {
  return Math.min(firstMs * 2 ** attempt, maxMs);
}

/** Repeats `attempt` through transient failures. Throws the signal's reason once told to stop. */
export async function waitFor<T>(runtime: Runtime, attempt: () => Promise<T>): Promise<T> {
  for (let failures = 0;; failures++) {
    runtime.signal.throwIfAborted();
    try {
      const result = await attempt();
      if (failures > 0) runtime.onWaiting?.(undefined);
      return result;
    } catch (error) {
      if (!(error instanceof TransientError)) throw error;
      runtime.signal.throwIfAborted();
      runtime.reporter.retrying(error);
      runtime.onWaiting?.(error);
      await sleep(runtime.clock, backoffMs(failures, 50, 1000), runtime.signal);
    }
  }
}

/** Runs jobs side by side. The first to fail stops the others, and its error is thrown once all have returned. */
export async function runTogether(
  runtime: Runtime,
  jobs: readonly ((runtime: Runtime) => Promise<void>)[],
): Promise<void> {
  const failed = new AbortController();
  const signal = AbortSignal.any([runtime.signal, failed.signal]);
  await Promise.all(jobs.map((job) =>
    job({ ...runtime, signal }).catch((error: unknown) => {
      if (error !== signal.reason) failed.abort(error);
    })
  ));
  failed.signal.throwIfAborted();
}

/** Waits for `work`, or throws the signal's reason as soon as it aborts. The work itself goes on. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = () => reject(signal?.reason);
    if (signal?.aborted) giveUp();
    signal?.addEventListener("abort", giveUp);
    work.then(resolve, reject).finally(() => signal?.removeEventListener("abort", giveUp));
  });
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve()));
}

/** Does work that yields between its pieces, and lets timers and sockets have their turn meanwhile. */
export async function workThrough(
  pieces: Iterable<void>,
  { clock, signal }: Pick<Runtime, "clock" | "signal">,
): Promise<void> {
  let pausedAtMs = clock.monotonicMs();
  for (const _ of pieces) {
    if (clock.monotonicMs() - pausedAtMs < MAX_BUSY_MS) continue;
    await sleep(clock, 0);
    signal.throwIfAborted();
    pausedAtMs = clock.monotonicMs();
  }
}
