import { Hono } from "hono";
import { requestIdOf } from "../process/contract/request_stamp.ts";
import type { Clock } from "../support/clock.ts";
import { messageOf, quote, TransientError, UserError } from "../support/errors.ts";
import { healthRoutes } from "../support/health.ts";
import type { Meter } from "../support/meter.ts";
import type { Reporter } from "../support/reporter.ts";
import { type Access, admit, corsHeaders } from "./access.ts";
import { MAX_BEACON_BYTES, MAX_BODY_BYTES, MemoryBudget, readBody } from "./body.ts";
import { MAX_UNPACKED_BYTES, unpack } from "./content_encoding.ts";
import { type Destination, MAX_ERRORS_NAMED, sortOut } from "./delivery.ts";
import { splitBody } from "./formats/request_body.ts";
import { openApiOf } from "./openapi.ts";
import { Refusal, RETRY_SOON } from "./refusal.ts";

const MAX_EVENTS_A_REQUEST = 250_000;
/** What an event costs in memory beside its bytes, while it waits for the log. */
const BYTES_AN_EVENT = 400;
const EVENTS = "/v1/events/:source";

export interface CollectorOptions {
  readonly destinations: readonly Destination[];
  readonly access: Access;
  readonly bodyTimeoutMs: number;
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly meter?: Meter;
  /** Answers `GET /metrics`. */
  metrics?(): Promise<Response>;
  isReady(): boolean;
}

/** `peer` gives the address at the other end of the connection. */
export type Collector = (request: Request, peer?: () => string | undefined) => Response | Promise<Response>;

/** The collector, as a function from Request to Response. It keeps no state. */
export function createCollector(options: CollectorOptions): Collector {
  const { access, clock, reporter } = options;
  const destinations = new Map(options.destinations.map((destination) => [destination.source.name, destination]));
  const routes = `Post events to ${[...destinations.keys()].map((name) => `/v1/events/${name}`).join(", ")}.`;
  const budget = new MemoryBudget();
  let openApi: object | undefined;

  async function collect(request: Request, source: string, peer: () => string | undefined): Promise<[number, object]> {
    const visitor = admit(access, request, source, peer);
    const destination = destinations.get(source);
    if (!destination) throw new Refusal(404, `There is no source ${quote(source)}. ${routes}`);
    if (request.method !== "POST") throw new Refusal(405, routes, { allow: "POST" });

    using holding = budget.open();
    const maxBytes = visitor ? MAX_BEACON_BYTES : MAX_BODY_BYTES;
    const packed = await readBody(request, holding, { maxBytes, timeoutMs: options.bodyTimeoutMs, clock });
    // A browser neither packs a beacon nor sends it again, so a stranger gets neither.
    const key = (!visitor && request.headers.get("idempotency-key")) || undefined;
    const requestId = key && await requestIdOf(key);
    const body = unpack(packed, visitor ? null : request.headers.get("content-encoding"), MAX_UNPACKED_BYTES);
    if (body !== packed) holding.add(body.length);
    const records = splitBody(body, MAX_EVENTS_A_REQUEST);
    if (!records) throw new Refusal(413, `The body is over the limit of ${MAX_EVENTS_A_REQUEST} events.`);
    holding.add(records.length * BYTES_AN_EVENT);

    const delivery = sortOut(destination.source, records, {
      requestId,
      visitor,
      receiptMs: clock.nowMs(),
    });
    const { errors, eventLines } = delivery;
    const startMs = clock.monotonicMs();
    const further = records.length > 0 && await destination.deliver(delivery, key) || { rejected: 0, errors: [] };
    for (const { line, message } of further.errors) errors.push({ line: eventLines[line - 1], message });
    const accepted = delivery.events.length - further.rejected;
    const rejected = delivery.deadLetters.length + further.rejected;
    const commitMs = clock.monotonicMs() - startMs;
    options.meter?.({ stage: "ingest", name: source }, {
      eventsIn: records.length,
      eventsOut: accepted,
      rejected,
      dead: rejected,
      commitMs,
    });
    const answer = { accepted, rejected, errors: errors.sort((a, b) => a.line - b.line).slice(0, MAX_ERRORS_NAMED) };
    return [accepted === 0 && rejected > 0 ? 400 : 200, answer];
  }

  function refuse(error: unknown, headers?: Record<string, string>): Response {
    if (error instanceof Refusal) {
      return jsonLine(error.status, { error: error.message }, { ...headers, ...error.headers });
    }
    if (error instanceof TransientError) reporter.retrying(error);
    else reporter.sayPerSpell(error instanceof UserError ? error.message : (error as Error).stack ?? messageOf(error));
    if (!(error instanceof TransientError || error instanceof UserError)) {
      return jsonLine(500, { error: "The collector failed." }, headers);
    }
    return jsonLine(503, { error: "The log is not available. Send the request again." }, { ...headers, ...RETRY_SOON });
  }

  const app = new Hono<{ Bindings: { peer(): string | undefined } }>({ strict: false })
    .route("/", healthRoutes(options.isReady))
    .all(EVENTS, ({ req, env }) => {
      const cors = corsHeaders(access, req.raw, req.param("source"));
      if (req.method === "OPTIONS" && cors.vary) return new Response(null, { status: 204, headers: cors });
      return collect(req.raw, req.param("source"), env.peer)
        .then(([status, answer]) => jsonLine(status, answer, cors), (error: unknown) => refuse(error, cors));
    })
    .get("/openapi.json", ({ req, env }) => {
      admit(access, req.raw, undefined, env.peer);
      return jsonLine(
        200,
        openApi ??= openApiOf(options.destinations.map(({ source }) => source), access.tokens.length > 0),
      );
    })
    .get("/metrics", (context) => {
      admit(access, context.req.raw, undefined, context.env.peer);
      return options.metrics?.() ?? context.notFound();
    })
    .notFound(({ req, env }) => {
      admit(access, req.raw, undefined, env.peer);
      throw new Refusal(404, routes);
    })
    .onError((error) => refuse(error));
  return (request, peer = () => undefined) => app.fetch(request, { peer });
}

/** The line break is for whoever tries it with curl. */
function jsonLine(status: number, body: object, headers?: Record<string, string>): Response {
  return new Response(`${JSON.stringify(body)}\n`, {
    status,
    headers: { "content-type": "application/json", ...headers },
  });
}
