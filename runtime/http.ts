import { addressIn } from "../support/address.ts";
import { messageOf, UserError } from "../support/errors.ts";
import type { Settings } from "./settings/settings.ts";

/** A client that never finishes its request must not hold up a stop. */
const DRAIN_MS = 5000;
const STOPPING = { "retry-after": "1", connection: "close" };

export type Handler = (request: Request, peer: () => string | undefined) => Response | Promise<Response>;

export interface Server extends AsyncDisposable {
  readonly url: string;
  /** Turns new requests away, finishes those under way, and stops listening. */
  close(): Promise<void>;
}

export function urlOf(host: string, port: number): string {
  const reachable = host === "0.0.0.0" || host === "::" ? "127.0.0.1" : host;
  return `http://${reachable.includes(":") ? `[${reachable}]` : reachable}:${port}`;
}

/** `portSetting` is what the user would change if the port is taken. */
export function serve(
  { host: hostname, tokens, allowAnonymous }: Pick<Settings, "host" | "tokens" | "allowAnonymous">,
  port: number,
  portSetting: string,
  handler: Handler,
): Server {
  const isLoopback = hostname === "localhost" || addressIn(hostname)?.range() === "loopback";
  if (!isLoopback && !tokens && !allowAnonymous) {
    throw new UserError(
      `Will not listen on ${hostname} with no token, as anyone who can reach it could use it. ` +
        "Set TIDEMARK_TOKEN to a long random secret, or add --allow-anonymous.",
    );
  }
  let underWay = 0;
  let drained: PromiseWithResolvers<void> | undefined;
  const leave = () => void (--underWay === 0 && drained?.resolve());
  const handle = (request: Request, info: Deno.ServeHandlerInfo<Deno.NetAddr>) => {
    if (drained) {
      return Response.json({ error: "It is stopping. Send the request again." }, { status: 503, headers: STOPPING });
    }
    const answer = handler(request, () => info.remoteAddr.hostname);
    if (answer instanceof Promise) {
      underWay++;
      answer.then(leave, leave);
    }
    return answer;
  };
  let server: Deno.HttpServer<Deno.NetAddr>;
  try {
    server = Deno.serve({ hostname, port, onListen() {} }, handle);
  } catch (error) {
    if (error instanceof Deno.errors.AddrInUse) {
      throw new UserError(
        `Port ${port} is already in use, perhaps by another Tidemark: stop that, or set ${portSetting}.`,
      );
    }
    throw new UserError(
      `Cannot listen on ${hostname}:${port}: ${messageOf(error)}. Check TIDEMARK_HOST and ${portSetting}.`,
    );
  }
  let closing: Promise<void> | undefined;
  const drain = async () => {
    drained = Promise.withResolvers();
    // Deno's own shutdown cuts off a body that is still arriving.
    if (underWay > 0) await drained.promise;
    await server.shutdown();
  };
  const close = () =>
    closing ??= Promise.race([drain(), new Promise<void>((resolve) => Deno.unrefTimer(setTimeout(resolve, DRAIN_MS)))]);
  return { url: urlOf(hostname, server.addr.port), close, [Symbol.asyncDispose]: close };
}

/** A port that nothing listens on now. */
export function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}
