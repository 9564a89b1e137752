import { Option } from "commander";
import { healthRoutes } from "../support/health.ts";
import { bearsToken, TOKEN_NEEDED } from "../support/tokens.ts";
import type { Handler } from "./http.ts";
import type { Metrics } from "./metrics.ts";
import { port } from "./setting_parsers.ts";
import { flagValue, type Settings } from "./settings.ts";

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
