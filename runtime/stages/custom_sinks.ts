import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { runCustomSinks } from "../../sinks/custom/custom_sinks.ts";
import type { Settings } from "../settings/settings.ts";
import { allOf, openTopology, type Service } from "./service.ts";

export function customSinksStage(log: Log, plans: readonly Plan[], { acceptGaps }: Settings): Service {
  return allOf(
    plans.filter((plan) => plan.customSinks.length > 0).map((plan): Service => async (runtime, onReadiness) => {
      await runCustomSinks({
        log,
        topology: await openTopology(log, plan, { acceptGaps }, runtime),
        acceptGaps,
        onReadiness,
      }, runtime);
    }),
  );
}
