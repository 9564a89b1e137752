import { source, timestamp, z } from "../../mod.ts";

/** Access logs write a dash for a field that they lack. */
function textOrEmpty(value: unknown): unknown {
  return value === undefined || value === null || value === "-" ? "" : value;
}

/** An IPv6 address has a port only after brackets. */
function withoutPort(host: unknown): unknown {
  return typeof host === "string" && host.includes(":")
    ? host.replace(/^(\[[^\]]*\]|[^:]*):\d*$/, "$1")
    : textOrEmpty(host);
}

function headersAsText(value: unknown): unknown {
  return typeof value === "object" && value !== null ? JSON.stringify(value) : value ?? "";
}

export const WebEvent = z.object({
  url: z.string().min(1, "must not be empty"),
  referrer: z.preprocess(textOrEmpty, z.string()),
  user_agent: z.preprocess(textOrEmpty, z.string()),
  host: z.preprocess(withoutPort, z.string().toLowerCase()),
  // A hit counts whatever its address looks like.
  ip: z.preprocess((value) => typeof value === "string" ? textOrEmpty(value) : "", z.string()),
  headers: z.preprocess(headersAsText, z.string()),
  event_time: timestamp().nullish(),
});

export const hits = source("web_traffic", {
  topic: "web_traffic_topic",
  schema: WebEvent,
  time: "event_time",
  lateness: "1m",
  accessLogs: true,
});
