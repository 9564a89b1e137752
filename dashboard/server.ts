import { Hono } from "hono";
import { secureHeaders } from "hono/secure-headers";
import { tablesIn } from "../process/api/page.ts";
import type { Plan } from "../process/plan/plan.ts";
import type { Clock } from "../support/clock.ts";
import { messageOf, TransientError, UserError } from "../support/errors.ts";
import { healthRoutes } from "../support/health.ts";
import type { Reporter } from "../support/reporter.ts";
import type { Health } from "./health.ts";
import { LOGIN_STYLE_HASH, requireLocalName, requireToken } from "./login.ts";
import { pageOf } from "./pages.ts";
import { Queries, type ReadRows } from "./queries.ts";
import { exactSpanOf, spanOf } from "./span.ts";

const HEALTH_SHARED_MS = 1000;
const TYPES: Record<string, string> = {
  html: "text/html",
  js: "text/javascript",
  css: "text/css",
  svg: "image/svg+xml",
};
const LIBRARY: Record<string, string> = {
  "uplot.js": "uplot/dist/uPlot.esm.js",
  "uplot.css": "uplot/dist/uPlot.min.css",
};
const [SELF, NONE] = [["'self'"], ["'none'"]];

export interface DashboardOptions {
  readonly plans: readonly Plan[];
  /** What the user types before a command's name. */
  readonly command: string;
  readonly tokens: readonly string[];
  readonly allowAnonymous: boolean;
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly readRows: ReadRows;
  readHealth(): Promise<Health>;
  metrics(): Promise<Response>;
  isReady(): boolean;
}

/** The dashboard, as a function from Request to Response. What is under `/api` is for its own page alone. */
export function createDashboard(options: DashboardOptions): (request: Request) => Response | Promise<Response> {
  const { tokens, clock, reporter } = options;
  const queries = new Queries(options.readRows, clock);
  const pages = new Map(options.plans.map((plan) => [plan.name, { ...pageOf(plan), tables: plan.tables }]));
  let health: Promise<Health> | undefined;

  return new Hono()
    .route("/", healthRoutes(options.isReady))
    .use(secureHeaders({
      strictTransportSecurity: false,
      contentSecurityPolicy: {
        defaultSrc: NONE,
        scriptSrc: SELF,
        styleSrc: [...SELF, LOGIN_STYLE_HASH],
        connectSrc: SELF,
        imgSrc: SELF,
        formAction: SELF,
        baseUri: NONE,
        frameAncestors: NONE,
        requireTrustedTypesFor: ["'script'"],
      },
    }))
    .use(tokens.length > 0 ? requireToken(tokens) : options.allowAnonymous ? (_, next) => next() : requireLocalName)
    .get("/metrics", options.metrics)
    .get(
      "/api/pages",
      (context) =>
        context.json(
          [...pages].filter(([, { panels }]) => panels.length > 0).map(([name, { title, panels, hints, credit }]) => (
            {
              name,
              title,
              hints: hints?.map((hint) => hint.replace(/^tidemark(?= )/, options.command)),
              credit,
              panels: panels.map(({ query: _, ...panel }) => panel),
            }
          )),
        ),
    )
    .get("/api/pages/:name/span", async (context) => {
      const page = pages.get(context.req.param("name"));
      if (!page) return context.notFound();
      const tables = page.tables.filter(({ name }) => page.panels.flatMap(tablesIn).includes(name));
      const data = await queries.dataSpanOf(tables);
      const span = spanOf(context.req.query(), data, clock.nowMs());
      const earlier = data && data.fromMs < span.fromMs ? await queries.dataSpanOf(tables, span.fromMs) : undefined;
      return context.json({
        ...span,
        isEmpty: tables.length > 0 && tables.every(({ shape }) => shape.timeField) && !data,
        earlier,
      });
    })
    .get("/api/pages/:name/panels/:index", async (context) => {
      const page = pages.get(context.req.param("name"));
      const panel = page?.panels[Number(context.req.param("index"))];
      return panel
        ? context.json(await queries.dataOf(panel, page.tables, exactSpanOf(context.req.query())))
        : context.notFound();
    })
    .get("/api/health", async (context) => {
      health ??= options.readHealth().finally(() => clock.setTimer(HEALTH_SHARED_MS, () => health = undefined));
      return context.json(await health);
    })
    .get(
      "/:file{[a-z_]+\\.(?:js|css|svg)}",
      async (context) => await fileOf(context.req.param("file")) ?? context.notFound(),
    )
    .get("/", async () => (await fileOf("index.html"))!)
    .notFound((context) => context.json({ error: "There is no such page." }, 404))
    .onError((error, context) => {
      if (error instanceof UserError) return context.json({ error: error.message }, 400);
      if (error instanceof TransientError) return context.json({ error: `${error.message}.` }, 503);
      reporter.sayThrottled(error.stack ?? messageOf(error));
      return context.json({ error: "The dashboard failed." }, 500);
    })
    .fetch;
}

async function fileOf(name: string): Promise<Response | undefined> {
  const url = new URL(import.meta.resolve(LIBRARY[name] ?? `./web/${name}`));
  const headers = { "content-type": `${TYPES[name.split(".")[1]]}; charset=utf-8`, "cache-control": "no-cache" };
  return await Deno.readFile(url).then((bytes) => new Response(bytes, { headers }), () => undefined);
}
