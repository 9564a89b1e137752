/**
 * The collector as a relay, for Cloudflare Workers and any other runtime with `fetch` and `node:zlib`. It checks events
 * near their sender, and passes the valid ones to a collector upstream.
 *
 * @module
 */
import { createCollector } from "./ingest/collector.ts";
import { upstreamDestination } from "./ingest/upstream_destination.ts";
import type { Stream } from "./process/api/stream.ts";
import { systemClock } from "./support/clock.ts";
import { UserError } from "./support/errors.ts";
import { Reporter } from "./support/reporter.ts";

const BODY_TIMEOUT_MS = 30_000;

export interface RelayOptions {
  /** As `source()` gave them. */
  readonly sources: readonly Pick<Stream<unknown>, "node">[];
  /** The collector's URL, and its token. */
  readonly upstream: string;
  readonly upstreamToken?: string;
  /** Those that the relay's own senders may use. With none, only the pages of `browserOrigins` can post. */
  readonly tokens?: readonly string[];
  readonly browserOrigins?: readonly string[];
  readonly browserSources?: readonly string[];
}

/** Gives a fetch handler. `address` is the client's, which on Workers is the header `CF-Connecting-IP`. */
export function createRelay(options: RelayOptions): (request: Request, address?: string | null) => Promise<Response> {
  const { upstream, upstreamToken, tokens = [], browserOrigins = [], browserSources = [] } = options;
  if (!URL.canParse(upstream)) throw new UserError("Cannot make a relay: upstream must be a collector's URL.");
  const collector = createCollector({
    destinations: options.sources.map(({ node }) => {
      if (node.kind === "source") return upstreamDestination(node, upstream, upstreamToken);
      throw new UserError(`Cannot relay ${node.name}: it is a step, and not what source() gave.`);
    }),
    // A relay is always public, so it is never open to all: one token is a secret that nobody has.
    access: {
      tokens: [...tokens.filter(Boolean), crypto.randomUUID()],
      browserOrigins,
      browserSources,
      trust: { proxies: [] },
    },
    bodyTimeoutMs: BODY_TIMEOUT_MS,
    clock: systemClock,
    reporter: new Reporter(console.error, systemClock),
    isReady: () => true,
  });
  return async (request, address) => await collector(request, () => address ?? undefined);
}
