/** Who may post what. */
import { quote } from "../support/errors.ts";
import { bearsToken, TOKEN_NEEDED } from "../support/tokens.ts";
import { clientAddressOf, type ProxyTrust } from "./client_address.ts";
import { Refusal } from "./refusal.ts";

export interface Access {
  /** With none, anyone but a web page may post. */
  readonly tokens: readonly string[];
  /** Pages of these origins may post to these sources without a token. */
  readonly browserOrigins: readonly string[];
  readonly browserSources: readonly string[];
  readonly trust: ProxyTrust;
}

/** What a page cannot be trusted to say of itself. */
export interface Visitor {
  readonly ip: string;
  readonly user_agent: string;
  readonly host: string;
}

/** Throws unless the request may go on. Returns the visitor if it is a page's. `source` is the one that it posts to, if any. */
export function admit(
  access: Access,
  { headers }: Request,
  source: string | undefined,
  peer: () => string | undefined,
): Visitor | undefined {
  if (access.tokens.length > 0 && bearsToken(headers.get("authorization"), access.tokens)) return undefined;
  const origin = headers.get("origin");
  if (origin !== null && isOpenTo(access, origin, source)) {
    return {
      ip: clientAddressOf(headers, peer(), access.trust),
      user_agent: headers.get("user-agent") ?? "",
      host: new URL(origin).hostname,
    };
  }
  // Any page that its user visits could otherwise post to a collector on loopback. Nor should a page be told to get the token.
  if (origin !== null && source !== undefined && !(access.tokens.length > 0 && headers.has("authorization"))) {
    throw new Refusal(
      403,
      `Pages of ${quote(origin)} may not post here: see TIDEMARK_BROWSER_ORIGINS and TIDEMARK_BROWSER_SOURCES.`,
    );
  }
  if (access.tokens.length > 0) throw new Refusal(401, TOKEN_NEEDED, { "www-authenticate": "Bearer" });
}

/** A beacon is always sent with credentials, so the origin must be named and those allowed. None is ever read. */
export function corsHeaders(
  access: Access,
  { headers }: Request,
  source: string | undefined,
): Record<string, string> | undefined {
  const origin = headers.get("origin");
  if (origin === null || !isOpenTo(access, origin, source)) return undefined;
  return {
    "access-control-allow-origin": origin,
    "access-control-allow-credentials": "true",
    "access-control-allow-methods": "POST",
    "access-control-allow-headers": "content-type",
    "access-control-max-age": "7200",
    vary: "origin",
  };
}

function isOpenTo({ browserOrigins, browserSources }: Access, origin: string, source: string | undefined): boolean {
  return source !== undefined && browserOrigins.includes(origin) && browserSources.includes(source);
}
