import type { Access } from "../../ingest/access.ts";
import { createCollector } from "../../ingest/collector.ts";
import { LogDestination } from "../../ingest/log_destination.ts";
import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import { networkIn } from "../../support/address.ts";
import { quote, UserError } from "../../support/errors.ts";
import type { Handler } from "../http.ts";
import { sourcesOf } from "../pipelines.ts";
import type { Settings } from "../settings/settings.ts";
import { allOf, type Service } from "./service.ts";
import type { StageRuntime } from "./stage_runtime.ts";

/** `isRestReady` is for whatever else shares the collector's port. */
export function ingestStage(
  log: Log,
  plans: readonly Plan[],
  settings: Settings,
  { clock, reporter, metrics }: StageRuntime,
  isRestReady: () => boolean,
): { handler: Handler; service: Service } {
  const destinations = sourcesOf(plans).map((source) => new LogDestination(log, source, clock));
  // So that the first event shows as an increase.
  for (const { name } of sourcesOf(plans)) {
    metrics.meter({ stage: "ingest", name }, { eventsIn: 0, eventsOut: 0, rejected: 0, dead: 0 });
  }
  const isReady = () => isRestReady() && destinations.every((destination) => destination.isReady);
  return {
    handler: createCollector({
      destinations,
      access: accessOf(settings, plans),
      bodyTimeoutMs: settings.bodyTimeoutMs,
      clock,
      reporter,
      meter: metrics.meter,
      metrics: metrics.respond,
      isReady,
    }),
    service: allOf(
      destinations.map((destination): Service => (runtime, onReadiness) =>
        destination.maintain(runtime, () => onReadiness(true))
      ),
    ),
  };
}

function accessOf(settings: Settings, plans: readonly Plan[]): Access {
  const { tokens = [], browserOrigins = [], browserSources = [], trustedProxies = [], addressHeader } = settings;
  if ((browserOrigins.length === 0) !== (browserSources.length === 0)) {
    throw new UserError("TIDEMARK_BROWSER_ORIGINS and TIDEMARK_BROWSER_SOURCES must be set together.");
  }
  const unknown = browserSources.find((name) => !sourcesOf(plans).some((source) => source.name === name));
  if (unknown) {
    throw new UserError(`TIDEMARK_BROWSER_SOURCES names ${quote(unknown)}, which is no source of these pipelines.`);
  }
  if (addressHeader && trustedProxies.length === 0) {
    throw new UserError(
      "TIDEMARK_ADDRESS_HEADER needs TIDEMARK_TRUSTED_PROXIES, or any visitor could write that header.",
    );
  }
  const trust = { proxies: trustedProxies.map((network) => networkIn(network)!), header: addressHeader };
  return { tokens, browserOrigins, browserSources, trust };
}
