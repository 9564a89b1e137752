import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/contract/plan.ts";
import { Topology } from "../../process/contract/topology.ts";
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

export function openTopology(log: Log, plan: Plan, runtime: Runtime): Promise<Topology> {
  return waitFor(runtime, () => Topology.open(log, plan, runtime.signal));
}
