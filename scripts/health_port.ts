import { Option } from "commander";
import { healthRoutes } from "../support/health.ts";
import type { Handler } from "./http.ts";
import { port } from "./setting_parsers.ts";
import { flagValue } from "./settings.ts";

/** For the stages that are not the collector. */
export function healthPortOption(): Option {
  return new Option("--port <number>", "the port of /healthz and /readyz").argParser(flagValue("--port", port)).default(
    0,
    "a free one",
  );
}

export function healthHandler(isReady: () => boolean): Handler {
  const routes = healthRoutes(isReady);
  return (request) => routes.fetch(request);
}
