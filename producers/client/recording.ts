import type { Client } from "./client.ts";

export interface RecordingOptions {
  /** The visitor's address. By default it is the connection's on Deno and Node, and `CF-Connecting-IP` on Workers. */
  addressOf?(request: Request): string | null | undefined;
  /** Leaves a request out, such as a health check. */
  skip?(request: Request): boolean;
}

/** What runtimes pass beside the request, as far as it is of use here. */
interface Extra {
  readonly remoteAddr?: { readonly hostname?: string };
  readonly incoming?: { readonly socket?: { readonly remoteAddress?: string } };
  waitUntil?(work: Promise<unknown>): void;
}

/** As much of Hono's context as is needed, so that this depends on no version of it. */
interface HonoContext {
  readonly req: { readonly raw: Request };
  readonly res: Response;
  readonly env: unknown;
  readonly executionCtx: unknown;
}

/** Hono middleware that sends a hit for each request. It never delays or fails one. */
export function recordRequests(
  client: Client,
  options: RecordingOptions = {},
): (context: HonoContext, next: () => Promise<void>) => Promise<void> {
  return async (context, next) => {
    // The getter throws on a runtime that has none.
    const finish = begin(client, options, context.req.raw, [context.env, quietly(() => context.executionCtx)]);
    let status: number | undefined = 500;
    try {
      await next();
      status = quietly(() => context.res.status);
    } finally {
      finish(status);
    }
  };
}

/** The same for any fetch handler, whose further arguments are passed on. */
export function withRecording<Rest extends unknown[]>(
  client: Client,
  handler: (request: Request, ...rest: Rest) => Response | Promise<Response>,
  options: RecordingOptions = {},
): (request: Request, ...rest: Rest) => Promise<Response> {
  return async (request, ...rest) => {
    const finish = begin(client, options, request, rest);
    let response: Response | undefined;
    try {
      return response = await handler(request, ...rest);
    } finally {
      finish(response?.status ?? 500);
    }
  };
}

/** The request is read at once, as that is no longer possible after an upgrade. Only the two headers named here are. */
function begin(
  client: Client,
  options: RecordingOptions,
  request: Request,
  given: readonly unknown[],
): (status?: number) => void {
  const extras = given as readonly (Extra | undefined)[];
  const startMs = Date.now();
  const hit = quietly(() => {
    if (options.skip?.(request)) return undefined;
    const { hostname, pathname, search } = new URL(request.url);
    return {
      url: `${pathname}${search}`,
      host: hostname,
      method: request.method,
      referrer: request.headers.get("referer") ?? undefined,
      user_agent: request.headers.get("user-agent") ?? undefined,
      ip: quietly(() => options.addressOf ? options.addressOf(request) : peerOf(request, extras[0])),
      event_time: new Date(startMs).toISOString(),
    };
  });
  return (status) =>
    void quietly(() => {
      const stored = hit && client.send({ ...hit, status, duration_ms: Date.now() - startMs });
      if (stored) extras.find((extra) => typeof extra?.waitUntil === "function")?.waitUntil?.(stored);
    });
}

/** Only Workers have `cf`. Anywhere else a visitor could write that header. */
function peerOf(request: Request, extra: Extra | undefined): string | null | undefined {
  if ("cf" in request) return request.headers.get("cf-connecting-ip");
  return extra?.remoteAddr?.hostname ?? extra?.incoming?.socket?.remoteAddress;
}

function quietly<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
