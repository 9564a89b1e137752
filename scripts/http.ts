import { messageOf, UserError } from "../support/errors.ts";

/** A client that never finishes its request must not hold up a stop. */
const DRAIN_MS = 5000;

export type Handler = (request: Request) => Response | Promise<Response>;

export interface Server extends AsyncDisposable {
  readonly url: string;
  /** Stops listening, and waits for the requests under way. */
  close(): Promise<void>;
}

export function urlOf(host: string, port: number): string {
  const reachable = host === "0.0.0.0" || host === "::" ? "127.0.0.1" : host;
  return `http://${reachable.includes(":") ? `[${reachable}]` : reachable}:${port}`;
}

/** `portSetting` is what the user would change if the port is taken. */
export function serve(hostname: string, port: number, portSetting: string, handler: Handler): Server {
  let server: Deno.HttpServer<Deno.NetAddr>;
  try {
    server = Deno.serve({ hostname, port, onListen() {} }, handler);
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
  const close = () =>
    closing ??= Promise.race([
      server.shutdown(),
      new Promise<void>((resolve) => Deno.unrefTimer(setTimeout(resolve, DRAIN_MS))),
    ]);
  return { url: urlOf(hostname, server.addr.port), close, [Symbol.asyncDispose]: close };
}

/** A port that nothing listens on now. */
export function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}
