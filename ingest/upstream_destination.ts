import { gzipSync } from "node:zlib";
import type { SourceNode } from "../process/api/graph.ts";
import { UnavailableError } from "../support/errors.ts";
import { eventsUrlOf } from "../support/events_url.ts";
import { fetchFailureOf } from "../support/http_failures.ts";
import { concatBytes, toBytes } from "../support/text.ts";
import type { Destination } from "./delivery.ts";
import { Refusal } from "./refusal.ts";

const TIMEOUT_MS = 25_000;
const MAX_PLAIN_BYTES = 64 * 1024;
const LINE_BREAK = toBytes("\n");

/** Passes a source's valid events to another collector. It does not try again: its own sender does, with the same key. */
export function upstreamDestination(source: SourceNode, collectorUrl: string, token: string | undefined): Destination {
  const url = eventsUrlOf(collectorUrl, source.name);
  const unavailable = (cause: string) => new UnavailableError(`the collector at ${url.origin}`, cause);
  return {
    source,
    async deliver({ events }, idempotencyKey) {
      if (events.length === 0) return;
      const lines = concatBytes(events.flatMap(({ value }) => [value, LINE_BREAK]));
      const isPacked = lines.length > MAX_PLAIN_BYTES;
      const response = await fetch(url, {
        method: "POST",
        body: isPacked ? new Uint8Array(gzipSync(lines, { level: 1 })) : lines,
        headers: {
          "content-type": "application/x-ndjson",
          ...isPacked ? { "content-encoding": "gzip" } : {},
          ...idempotencyKey ? { "idempotency-key": idempotencyKey } : {},
          ...token ? { authorization: `Bearer ${token}` } : {},
        },
        redirect: "manual",
        signal: AbortSignal.timeout(TIMEOUT_MS),
      }).catch((error: unknown) => Promise.reject(unavailable(fetchFailureOf(error))));
      const answer = await response.json().catch(() => undefined);
      if (typeof answer?.accepted === "number") return answer;
      if (response.status === 413) {
        throw new Refusal(413, answer?.error ?? "The body is too large for the collector upstream.");
      }
      throw unavailable(`it answers ${response.status}`);
    },
  };
}
