import { Hono } from "hono";

/** `/healthz` says that the process answers, and `/readyz` that it can do its job. */
export function healthRoutes(isReady: () => boolean): Hono {
  return new Hono()
    .get("/healthz", (context) => context.text("ok\n"))
    .get("/readyz", (context) => isReady() ? context.text("ready\n") : context.text("not ready\n", 503));
}
