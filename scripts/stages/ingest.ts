import { createCollector } from "../../ingest/collector.ts";
import { LogDestination } from "../../ingest/log_destination.ts";
import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/contract/plan.ts";
import type { Runtime } from "../../support/retry.ts";
import type { Handler } from "../http.ts";
import { sourcesOf } from "../pipelines.ts";
import { allOf, type Service } from "./service.ts";

/** `isRestReady` is for whatever else shares the collector's port. */
export function ingestStage(
  log: Log,
  plans: readonly Plan[],
  { clock, reporter }: Runtime,
  isRestReady: () => boolean,
): { handler: Handler; service: Service } {
  const destinations = sourcesOf(plans).map((source) => new LogDestination(log, source, clock));
  const isReady = () => isRestReady() && destinations.every((destination) => destination.isReady);
  return {
    handler: createCollector({ destinations, clock, reporter, isReady }),
    service: allOf(
      destinations.map((destination): Service => (runtime, onReadiness) =>
        destination.maintain(runtime, () => onReadiness(true))
      ),
    ),
  };
}
