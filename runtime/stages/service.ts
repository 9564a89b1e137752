import { type Log, publishProblem } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { Topology } from "../../process/plan/topology.ts";
import { sleep } from "../../support/clock.ts";
import { explanationOf, messageOf } from "../../support/errors.ts";
import { backoffMs, type Runtime, runTogether, waitFor } from "../../support/retry.ts";
import type { Settings } from "../settings/settings.ts";

const MAX_BRIEF_SAY_MS = 5000;
const FIRST_RESTART_MS = 1000;
const MAX_RESTART_MS = 15_000;

export type OnReadiness = (isReady: boolean) => void;

/** Something that runs until its signal aborts, and says when it can do its work. */
export type Service = (runtime: Runtime, onReadiness: OnReadiness) => Promise<void>;

/** Ready while all of them are. The first to fail stops the rest. */
export function allOf(services: readonly Service[]): Service {
  return (runtime, onReadiness) => {
    const ready = services.map(() => false);
    if (services.length === 0) onReadiness(true);
    return runTogether(
      runtime,
      services.map((service, index) => (runtime: Runtime) =>
        service(runtime, (isReady) => {
          if (ready[index] === isReady) return;
          ready[index] = isReady;
          onReadiness(ready.every(Boolean));
        })
      ),
    );
  };
}

/** For what has no say in whether the rest is ready. */
export function withNoSay(service: Service): Service {
  return (runtime, onReadiness) => {
    onReadiness(true);
    return service(runtime, () => {});
  };
}

/** Stops `second` only once `first` has ended, so that it sees all that `first` wrote. */
export function inOrder(first: Service, second: Service): Service {
  return (runtime, onReadiness) => {
    const firstEnded = new AbortController();
    return allOf([
      (runtime, onReadiness) => first(runtime, onReadiness).finally(() => firstEnded.abort(runtime.signal.reason)),
      (runtime, onReadiness) => second({ ...runtime, signal: firstEnded.signal }, onReadiness),
    ])(runtime, onReadiness);
  };
}

/** For what the rest waits for at first, and goes on without afterwards. */
export function withSayUntilReady(service: Service): Service {
  return (runtime, onReadiness) => service(runtime, (isReady) => isReady && onReadiness(true));
}

/** For what may keep the rest from being ready only at first, and only briefly. A mistake in it then ends the start. */
export function withBriefSay(service: Service): Service {
  return async (runtime, onReadiness) => {
    const cancelTimer = runtime.clock.setTimer(MAX_BRIEF_SAY_MS, () => onReadiness(true));
    await withSayUntilReady(service)(runtime, onReadiness).finally(cancelTimer);
  };
}

/** Where the runtime isolates failures, it runs the service again after one, while all else goes on. */
export function restarting(
  description: string,
  service: Service,
  onFailure?: (message: string) => Promise<void>,
): Service {
  return async (runtime, onReadiness) => {
    for (let failures = 0; failures === 0 || !runtime.signal.aborted; failures++) {
      try {
        return await service(runtime, onReadiness);
      } catch (error) {
        if (runtime.signal.aborted || !runtime.isolatesFailures?.()) throw error;
        runtime.reporter.sayThrottled(
          `${description} is failing, and keeps trying. The rest goes on. ${explanationOf(error)}`,
        );
        onReadiness(true);
        await onFailure?.(messageOf(error)).catch(() => {});
        await sleep(runtime.clock, backoffMs(failures, FIRST_RESTART_MS, MAX_RESTART_MS), runtime.signal);
      }
    }
  };
}

/** Shows the failure of a whole stage as a problem of the first task on each of the given topics. */
export function failurePublisher(
  log: Log,
  plans: readonly Plan[],
  topicsOf: (plan: Plan) => string[],
): (message: string) => Promise<void> {
  return async (message) => {
    const places = plans.flatMap((plan) => topicsOf(plan).map((topic) => ({ reader: plan.problemsReader, topic })));
    await Promise.all(places.map((at) => publishProblem(log, { ...at, partition: 0 }, { state: "failing", message })));
  };
}

export function openTopology(
  log: Log,
  plan: Plan,
  { acceptGaps }: Pick<Settings, "acceptGaps">,
  runtime: Runtime,
): Promise<Topology> {
  return waitFor(runtime, () => Topology.open(log, plan, runtime.signal, acceptGaps));
}
