import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { Topology } from "../../process/plan/topology.ts";
import { type Runtime, runTogether, waitFor } from "../../support/retry.ts";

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

export function openTopology(log: Log, plan: Plan, runtime: Runtime): Promise<Topology> {
  return waitFor(runtime, () => Topology.open(log, plan, runtime.signal));
}
