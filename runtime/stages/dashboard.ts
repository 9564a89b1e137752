import { createDashboard } from "../../dashboard/server.ts";
import type { Log } from "../../log/mod.ts";
import type { Plan } from "../../process/plan/plan.ts";
import type { Database } from "../../sinks/postgres/database.ts";
import { UnavailableError } from "../../support/errors.ts";
import type { Handler } from "../http.ts";
import { watchDatabase, withDatabase } from "../open_database.ts";
import type { Settings } from "../settings/settings.ts";
import { COMMAND } from "../system/paths.ts";
import { healthReader } from "./health_reader.ts";
import { allOf, type Service } from "./service.ts";
import type { StageRuntime } from "./stage_runtime.ts";

/** It has connections of its own, so that no viewer can keep a sink waiting. */
export function dashboardStage(
  log: Log,
  plans: readonly Plan[],
  settings: Settings,
  runtime: StageRuntime,
): { handler: Handler; service: Service } {
  const hasTables = plans.some((plan) => plan.tables.length > 0);
  let database: Database | undefined;
  let isReady = !hasTables;
  const dashboard = createDashboard({
    ...runtime,
    plans,
    command: COMMAND,
    tokens: settings.tokens ?? [],
    allowAnonymous: settings.allowAnonymous,
    readRows: (query) =>
      database?.readOnly(query) ?? Promise.reject(new UnavailableError("Postgres", "it is starting")),
    readHealth: healthReader(log, plans, runtime),
    metrics: runtime.metrics.respond,
    isReady: () => isReady,
  });
  const service: Service = (runtime, onReadiness) =>
    withDatabase(
      settings,
      runtime,
      (opened, _, runtime) => watchDatabase(database = opened)(runtime, (now) => onReadiness(isReady = now)),
    );
  return { handler: (request) => dashboard(request), service: hasTables ? service : allOf([]) };
}
