/** A Cloudflare Worker that relays the built-in pipelines' events. It needs the flag `nodejs_compat`. */
import { clicks, purchases } from "../pipelines/attribution/sources.ts";
import { readings as sensors } from "../pipelines/sensors/source.ts";
import { readings as velib } from "../pipelines/velib/source.ts";
import { hits } from "../pipelines/web_traffic/source.ts";
import { createRelay } from "../relay.ts";

type Variables = Readonly<Record<string, string | undefined>>;

const listIn = (text = "") => text.split(",").map((item) => item.trim()).filter(Boolean);
let relay: ReturnType<typeof createRelay> | undefined;

export default {
  fetch(request: Request, env: Variables): Promise<Response> {
    relay ??= createRelay({
      sources: [hits, velib, sensors, clicks, purchases],
      upstream: env.TIDEMARK_UPSTREAM_URL ?? "",
      upstreamToken: env.TIDEMARK_UPSTREAM_TOKEN,
      tokens: listIn(env.TIDEMARK_TOKEN),
      browserOrigins: listIn(env.TIDEMARK_BROWSER_ORIGINS),
      browserSources: listIn(env.TIDEMARK_BROWSER_SOURCES),
    });
    return relay(request, request.headers.get("cf-connecting-ip"));
  },
};
