import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import type { NewRecord } from "../log/mod.ts";
import { deadLetter } from "../process/contract/dead_letter.ts";
import { readEvent, Rejection } from "../process/contract/event.ts";
import { requestIdOf, stampHeader } from "../process/contract/request_stamp.ts";
import type { SourceNode } from "../process/declare/graph.ts";
import type { Clock } from "../support/clock.ts";
import { messageOf, quote, TransientError, UserError } from "../support/errors.ts";
import { healthRoutes } from "../support/health.ts";
import type { Reporter } from "../support/reporter.ts";
import { type InputRecord, withoutLineBreaks } from "./formats/record.ts";
import { splitBody } from "./formats/request_body.ts";

const MAX_BODY_MIB = 16;
const MAX_EVENTS_A_REQUEST = 250_000;
const MAX_ERRORS_NAMED = 1000;
const RETRY_AFTER_SECONDS = "1";

/** One request's worth of records. */
export interface Delivery {
  readonly events: readonly NewRecord[];
  readonly deadLetters: readonly NewRecord[];
  /** Requests with the same id must go to the same partition. */
  readonly requestId: string | undefined;
}

/** Where the collector puts the events of one source. */
export interface Destination {
  readonly source: SourceNode;
  /** Resolves once everything is durable. */
  deliver(delivery: Delivery): Promise<void>;
}

export interface CollectorOptions {
  readonly destinations: readonly Destination[];
  readonly clock: Clock;
  readonly reporter: Reporter;
  isReady(): boolean;
}

interface EventError {
  readonly line: number;
  readonly message: string;
}

/** The collector, as a function from Request to Response. It keeps no state. */
export function createCollector(options: CollectorOptions): (request: Request) => Response | Promise<Response> {
  const { clock, reporter } = options;
  const destinations = new Map(options.destinations.map((destination) => [destination.source.name, destination]));
  const routes = `Post events to ${[...destinations.keys()].map((name) => `/v1/events/${name}`).join(", ")}.`;
  const tooLarge = () => refusal(413, `The body is over the limit of ${MAX_BODY_MIB} MiB.`);

  return new Hono({ strict: false })
    .route("/", healthRoutes(options.isReady))
    .post(
      "/v1/events/:source",
      bodyLimit({ maxSize: MAX_BODY_MIB * 1024 * 1024, onError: tooLarge }),
      async ({ req }) => {
        const destination = destinations.get(req.param("source"));
        if (!destination) return refusal(404, `There is no source ${quote(req.param("source"))}. ${routes}`);
        const encoding = req.header("content-encoding") ?? "identity";
        if (encoding !== "identity") return refusal(415, `The Content-Encoding ${quote(encoding)} is not supported.`);
        const body = await req.arrayBuffer().catch(() => undefined);
        if (!body) return refusal(400, "The body did not arrive whole.");
        const records = splitBody(new Uint8Array(body), MAX_EVENTS_A_REQUEST);
        if (!records) return refusal(413, `The body is over the limit of ${MAX_EVENTS_A_REQUEST} events.`);

        const idempotencyKey = req.header("idempotency-key");
        const requestId = idempotencyKey ? await requestIdOf(idempotencyKey) : undefined;
        const { errors, ...delivery } = sortOut(destination.source, records, requestId, clock.nowMs());
        if (records.length > 0) await destination.deliver(delivery);
        const answer = { accepted: delivery.events.length, rejected: delivery.deadLetters.length, errors };
        return jsonLine(answer.accepted === 0 && answer.rejected > 0 ? 400 : 200, answer);
      },
    )
    .all("/v1/events/:source", () => refusal(405, routes, { allow: "POST" }))
    .notFound(() => refusal(404, routes))
    .onError((error) => {
      if (error instanceof TransientError) reporter.retrying(error);
      else reporter.sayPerSpell(error instanceof UserError ? error.message : error.stack ?? messageOf(error));
      if (!(error instanceof TransientError || error instanceof UserError)) {
        return refusal(500, "The collector failed.");
      }
      return refusal(503, "The log is not available. Send the request again.", { "retry-after": RETRY_AFTER_SECONDS });
    })
    .fetch;
}

/** Events are stored as they were sent, so that a later schema can read more of them. */
function sortOut(
  source: SourceNode,
  records: readonly InputRecord[],
  requestId: string | undefined,
  receiptMs: number,
): Delivery & { errors: EventError[] } {
  const events: NewRecord[] = [];
  const deadLetters: NewRecord[] = [];
  const errors: EventError[] = [];
  records.forEach(({ bytes, problem, ...place }, index) => {
    const event = problem ? new Rejection(problem) : readEvent(source, bytes, receiptMs);
    if (event instanceof Rejection) {
      const line = place.element ?? place.line;
      deadLetters.push(deadLetter(event.reason, { stage: "ingest", line, request: requestId }, bytes, receiptMs));
      if (errors.length < MAX_ERRORS_NAMED) errors.push({ line, message: event.reason });
    } else {
      events.push({ value: withoutLineBreaks(bytes), header: requestId ? stampHeader(requestId, index) : undefined });
    }
  });
  return { events, deadLetters, requestId, errors };
}

function refusal(status: number, error: string, headers?: Record<string, string>): Response {
  return jsonLine(status, { error }, headers);
}

/** The line break is for whoever tries it with curl. */
function jsonLine(status: number, body: object, headers?: Record<string, string>): Response {
  return new Response(`${JSON.stringify(body)}\n`, {
    status,
    headers: { "content-type": "application/json", ...headers },
  });
}
