import { Option } from "commander";
import type { Handler } from "../../../runtime/http.ts";
import type { Metrics } from "../../../runtime/metrics.ts";
import { port } from "../../../runtime/settings/setting_parsers.ts";
import { flagValue, type Settings } from "../../../runtime/settings/settings.ts";
import { healthRoutes } from "../../../support/health.ts";
import { bearsToken, TOKEN_NEEDED } from "../../../support/tokens.ts";

/** For the stages that are not the collector. */
export function healthPortOption(): Option {
  return new Option("--port <number>", "the port of /healthz and /readyz").argParser(flagValue("--port", port)).default(
    0,
    "a free one",
  );
}

/** The routes of a stage that has no others. */
export function stageHandler(isReady: () => boolean, metrics: Metrics, { tokens }: Pick<Settings, "tokens">): Handler {
  const routes = healthRoutes(isReady)
    .use(async ({ req }, next) =>
      !tokens || bearsToken(req.header("authorization"), tokens)
        ? await next()
        : new Response(`${TOKEN_NEEDED}\n`, { status: 401, headers: { "www-authenticate": "Bearer" } })
    )
    .get("/metrics", metrics.respond);
  return (request) => routes.fetch(request);
}
