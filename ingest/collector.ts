import { Hono } from "hono";
import type { SourceNode } from "../process/api/graph.ts";
import { requestIdOf } from "../process/formats/request_stamp.ts";
import type { Clock } from "../support/clock.ts";
import { messageOf, quote, TransientError, UserError } from "../support/errors.ts";
import { healthRoutes } from "../support/health.ts";
import type { Meter } from "../support/meter.ts";
import type { Reporter } from "../support/reporter.ts";
import { type Access, admit, corsHeaders } from "./access.ts";
import { Holding, MAX_BEACON_BYTES, MAX_BODY_BYTES, type MemoryBudget, readBody } from "./body.ts";
import { MAX_UNPACKED_BYTES, unpack } from "./content_encoding.ts";
import { type Destination, type EventError, MAX_ERRORS_NAMED, sortOut } from "./delivery.ts";
import type { InputRecord } from "./formats/record.ts";
import { splitBody } from "./formats/request_body.ts";
import { openApiOf } from "./openapi.ts";
import { Refusal, RETRY_SOON } from "./refusal.ts";

const MAX_EVENTS_A_REQUEST = 250_000;
/** What an event costs in memory beside its bytes, while it waits for the log. */
const BYTES_AN_EVENT = 400;
const EVENTS = "/v1/events/:source";
const JSON_TYPE = { "content-type": "application/json" };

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
  const destinations = new Map(options.destinations.map((destination) => {
    const { name } = destination.source;
    return [name, { destination, labels: { stage: "ingest", name } as const, isTimed: false }];
  }));
  const routes = `Post events to ${[...destinations.keys()].map((name) => `/v1/events/${name}`).join(", ")}.`;
  const budget: MemoryBudget = { heldBytes: 0 };
  let openApi: object | undefined;

  async function collect(
    request: Request,
    source: string,
    peer: () => string | undefined,
    cors: Record<string, string> | undefined,
  ): Promise<Response> {
    const route = destinations.get(source);
    let holding: Holding | undefined;
    let startMs: number | undefined;
    try {
      const visitor = admit(access, request, source, peer);
      if (!route) throw new Refusal(404, `There is no source ${quote(source)}. ${routes}`);
      if (request.method !== "POST") throw new Refusal(405, routes, { allow: "POST" });

      holding = new Holding(budget);
      const maxBytes = visitor ? MAX_BEACON_BYTES : MAX_BODY_BYTES;
      const packed = await readBody(request, holding, { maxBytes, timeoutMs: options.bodyTimeoutMs, clock });
      // A browser neither packs a beacon nor sends it again, so a stranger gets neither.
      const key = (!visitor && request.headers.get("idempotency-key")) || undefined;
      const requestId = key && await requestIdOf(key);
      const encoding = visitor ? null : request.headers.get("content-encoding");
      const records = recordsIn(packed, encoding, route.destination.source, holding);
      const delivery = sortOut(route.destination.source, records, { requestId, visitor, receiptMs: clock.nowMs() });

      // Requests that are under way together share a write, so one of them at a time is timed.
      if (!route.isTimed) [route.isTimed, startMs] = [true, clock.monotonicMs()];
      const further = records.length > 0 ? await route.destination.deliver(delivery, key) : undefined;
      const accepted = delivery.events.length - (further?.rejected ?? 0);
      const rejected = delivery.deadLetters.length + (further?.rejected ?? 0);
      const commitMs = startMs === undefined ? undefined : clock.monotonicMs() - startMs;
      options.meter?.(route.labels, {
        eventsIn: records.length,
        eventsOut: accepted,
        rejected,
        dead: rejected,
        commitMs,
      });
      if (rejected === 0) return textLine(200, `{"accepted":${accepted},"rejected":0,"errors":[]}`, cors);
      const errors = firstErrors(delivery, further?.errors);
      return jsonLine(accepted === 0 ? 400 : 200, { accepted, rejected, errors }, cors);
    } catch (error) {
      return refuse(error, cors);
    } finally {
      holding?.release();
      if (startMs !== undefined) route!.isTimed = false;
    }
  }

  function refuse(error: unknown, headers?: Record<string, string>): Response {
    if (error instanceof Refusal) {
      return jsonLine(error.status, { error: error.message }, { ...headers, ...error.headers });
    }
    if (error instanceof TransientError) reporter.retrying(error);
    else reporter.sayThrottled(error instanceof UserError ? error.message : (error as Error).stack ?? messageOf(error));
    if (!(error instanceof TransientError || error instanceof UserError)) {
      return jsonLine(500, { error: "The collector failed." }, headers);
    }
    return jsonLine(503, { error: "The log is not available. Send the request again." }, { ...headers, ...RETRY_SOON });
  }

  const app = new Hono<{ Bindings: { peer(): string | undefined } }>({ strict: false })
    .route("/", healthRoutes(options.isReady))
    .all(EVENTS, ({ req, env }) => {
      const source = req.param("source"), cors = corsHeaders(access, req.raw, source);
      if (cors && req.method === "OPTIONS") return new Response(null, { status: 204, headers: cors });
      return collect(req.raw, source, env.peer, cors);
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

function recordsIn(
  packed: Uint8Array,
  encoding: string | null,
  { envelope }: SourceNode,
  holding: Holding,
): InputRecord[] {
  const body = unpack(packed, encoding, MAX_UNPACKED_BYTES);
  if (body !== packed) holding.add(body.length);
  const records = splitBody(body, MAX_EVENTS_A_REQUEST, envelope);
  if (!records) throw new Refusal(413, `The body is over the limit of ${MAX_EVENTS_A_REQUEST} events.`);
  holding.add(records.length * BYTES_AN_EVENT);
  return records;
}

/** `further` are the destination's, which counts only the events that it was given. */
function firstErrors(
  { errors, eventLines }: ReturnType<typeof sortOut>,
  further: readonly EventError[] = [],
): EventError[] {
  return [...errors, ...further.map(({ line, message }) => ({ line: eventLines[line - 1], message }))]
    .sort((a, b) => a.line - b.line).slice(0, MAX_ERRORS_NAMED);
}

function jsonLine(status: number, body: object, headers?: Record<string, string>): Response {
  return textLine(status, JSON.stringify(body), headers);
}

/** The line break is for whoever tries it with curl. */
function textLine(status: number, json: string, headers?: Record<string, string>): Response {
  return new Response(`${json}\n`, { status, headers: headers ? { ...JSON_TYPE, ...headers } : JSON_TYPE });
}
