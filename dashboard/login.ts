/** The token, in a way that a browser can use: a form, and then a cookie. */
import { createHash, createHmac } from "node:crypto";
import type { Context, MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { getCookie, setCookie } from "hono/cookie";
import { addressIn } from "../support/address.ts";
import { bearsToken, isToken, TOKEN_NEEDED } from "../support/tokens.ts";

const COOKIE = "tidemark_dashboard";
const COOKIE_SECONDS = 365 * 86_400;
const MAX_FORM_BYTES = 4096;
const STYLE =
  ":root{color-scheme:light dark;font:18px system-ui}form{display:grid;gap:1rem;max-width:20rem;margin:20vh auto}" +
  "input,button{font:inherit;padding:.5rem}";

/** For the content security policy. */
export const LOGIN_STYLE_HASH = `'sha256-${createHash("sha256").update(STYLE).digest("base64")}'`;

/** A cookie goes to every port of a host, so it is derived from the token and is of no use at the collector. */
function passFor(token: string): string {
  return createHmac("sha256", token).update(COOKIE).digest("base64url");
}

/** The form posts to the page's own address, so the time range in that survives. */
export function requireToken(tokens: readonly string[]): MiddlewareHandler {
  const passes = tokens.map(passFor);
  const limitBody = bodyLimit({ maxSize: MAX_FORM_BYTES });
  return async (context, next) => {
    const { req } = context;
    if (req.method === "POST" && req.path === "/") {
      return await limitBody(context, async () => void (context.res = await logIn(context, tokens)));
    }
    if (bearsToken(req.header("authorization"), tokens) || isToken(getCookie(context, COOKIE) ?? "", passes)) {
      return await next();
    }
    return req.path === "/" ? context.html(form(""), 401) : context.json({ error: TOKEN_NEEDED }, 401);
  };
}

async function logIn(context: Context, tokens: readonly string[]): Promise<Response> {
  const token = new URLSearchParams(await context.req.text()).get("token")?.trim() ?? "";
  if (!isToken(token, tokens)) return context.html(form('<p role="alert">That is not the token.</p>'), 401);
  const secure = context.req.header("x-forwarded-proto") === "https";
  setCookie(context, COOKIE, passFor(token), { httpOnly: true, sameSite: "Lax", secure, maxAge: COOKIE_SECONDS });
  return context.redirect(`./${new URL(context.req.url).search}`, 303);
}

/** With no token, any site could point a name of its own at 127.0.0.1, and read the answers. */
export const requireLocalName: MiddlewareHandler = async (context, next) => {
  const { hostname } = new URL(context.req.url);
  if (/(^|\.)localhost$/.test(hostname) || addressIn(hostname)) return await next();
  return context.json({
    error: "Under another name than localhost, the dashboard needs TIDEMARK_TOKEN or --allow-anonymous.",
  }, 403);
};

function form(notice: string): string {
  return `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Tidemark</title><style>${STYLE}</style><form method="post"><h1>Tidemark</h1>${notice}
<label for="token">Token, from TIDEMARK_TOKEN</label><input id="token" name="token" type="password" required autofocus><button>Sign in</button></form>`;
}
