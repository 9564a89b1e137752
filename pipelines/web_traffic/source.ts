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

/** As `z.preprocess`, but it says that text of some length passes as it is, which lets a reader skip it unseen. */
function textOr(convert: (value: unknown) => unknown, minLength: number) {
  return z.union([z.string().min(minLength), z.transform(convert)]).pipe(z.string());
}

export const WebEvent = z.object({
  url: z.string().min(1, "must not be empty"),
  referrer: textOr(textOrEmpty, 2),
  user_agent: textOr(textOrEmpty, 2),
  host: z.preprocess(withoutPort, z.string().toLowerCase()),
  // A hit counts whatever its address looks like.
  ip: textOr((value) => typeof value === "string" ? textOrEmpty(value) : "", 2),
  headers: textOr(headersAsText, 0),
  event_time: timestamp().nullish(),
});

export const hits = source("web_traffic", {
  topic: "web_traffic_topic",
  schema: WebEvent,
  time: "event_time",
  lateness: "1m",
  accessLogs: true,
});
