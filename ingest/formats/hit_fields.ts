/** Makes a hit of the fields of a request, whatever the server or the shipper that logged it calls them. */
import { parseExactJson, rawJson } from "../../support/exact_json.ts";
import { isObject, squashed } from "../../support/json.ts";
import { parseTimeMs } from "../../support/time.ts";
import { looksLikeAccessLog, parseAccessLine } from "./access_log.ts";
import { looksLikeLoadBalancerLog, parseLoadBalancerLine } from "./load_balancer_log.ts";
import { type Hit, isSecretName, splitRequest } from "./log_text.ts";
import { respelledTime, serialTime } from "./time_spellings.ts";

const names = (list: string) => list.split(" ").map(squashed);

/** The best name comes first. They match in any case, and whatever stands between their words. */
const NAMES = {
  url: names(
    "url request_uri ClientRequestURI RequestPath request_url cs-uri uri path cs-uri-stem ClientRequestPath document_uri uri_path",
  ),
  query: names("args query_string cs-uri-query request_query query"),
  request: names("request request_line req"),
  method: names("method request_method ClientRequestMethod cs-method http_method verb"),
  host: names(
    "x-host-header ClientRequestHost RequestHost host http_host cs-host vhost virtual_host server_name domain authority RequestAddr",
  ),
  ip: names(
    "ip client_ip ClientHost c-ip remote_addr remote_ip remote_address remote client ClientAddr ip_address real_ip " +
      "http_x_real_ip x_real_ip http_cf_connecting_ip http_x_forwarded_for x_forwarded_for forwarded_for proxy_protocol_addr remote_host",
  ),
  referrer: names(
    "referrer referer http_referer http_referrer ClientRequestReferer request_Referer cs(Referer) cs(Referrer)",
  ),
  user_agent: names("user_agent http_user_agent ClientRequestUserAgent request_User-Agent cs(User-Agent) agent ua"),
  status: names("status EdgeResponseStatus DownstreamStatus sc-status status_code response_status code"),
  bytes: names("bytes body_bytes_sent size EdgeResponseBytes DownstreamContentSize sc-bytes bytes_sent response_size"),
  event_time: names(
    "event_time StartUTC EdgeStartTimestamp msec time_msec time_iso8601 time_iso time_utc time_local timestamp time ts datetime StartLocal EdgeEndTimestamp date",
  ),
};
export const HIT_FIELD_NAMES: ReadonlySet<string> = new Set(Object.values(NAMES).flat());

export const HIT_FIELDS: ReadonlySet<string> = new Set([
  "url",
  "host",
  "ip",
  "referrer",
  "user_agent",
  "event_time",
  "method",
  "status",
  "bytes",
  "headers",
]);
const NESTING = new Set(names("request req http httpRequest nginx @fields client"));
/** A visitor can send a header of any name, so no other is believed. */
const HEADERS = new Set(names("referer user-agent host"));
const ADDRESS = /^[\d.]+$|:[^:]*:/;
/** An earlier number is a duration, or some other thing that is called time. */
const MIN_LOGGED_MS = Date.UTC(1990, 0, 1);

type Fields = Record<string, unknown>;

/**
 * An event that has a `url` keeps all it has but cookies, and gains what it lacks. Of any other only the hit is kept. Gives
 * the event itself where there is nothing to change, and text if its line cannot be read.
 */
export function asHit(event: Fields, isFromFile = false): Fields | string {
  if (event.url === undefined) return foreignHit(event, true);
  const names = Object.keys(event);
  if (names.every((name) => HIT_FIELDS.has(name))) return event;
  const hit = hitFrom(fieldsIn(event, 0), isFromFile);
  const isWanted = (name: string) => (event[name] ?? null) === null || (name === "host" && "source_type" in event);
  const gained = Object.entries(hit).filter(([name, value]) => value !== undefined && isWanted(name));
  if (gained.length === 0 && !names.some(isSecretName)) return event;
  return Object.fromEntries([...Object.entries(event).filter(([name]) => !isSecretName(name)), ...gained]);
}

/** For a format that has named its fields. */
export function hitOf(fields: Fields): Hit {
  return hitFrom(fieldsIn(fields, 0), true);
}

function foreignHit(event: Fields, mayWrapLine: boolean): Fields | string {
  const fields = fieldsIn(event, 2);
  if (isFromApacheParser(fields)) {
    fields.set("ip", fields.get("host"));
    fields.delete("host");
  }
  const hit = hitFrom(fields, true);
  const line = mayWrapLine ? event.log ?? event.message : undefined;
  // Beside a whole line, `path` is that of the file.
  const isWholeLine = typeof line === "string" && (line.startsWith("{") || looksLikeAccessLog(line));
  if (hit.url !== undefined && !(isWholeLine && !hit.ip)) return { ...hit };
  if (typeof line !== "string") return event;
  const inner = hitInLine(line.trim());
  return typeof inner === "string" ? inner : { ...inner, host: inner.host ?? hit.host };
}

/** A shipper that was given no parser sends each line whole. */
function hitInLine(line: string): Hit | string {
  if (!line.startsWith("{")) {
    return !looksLikeAccessLog(line) && looksLikeLoadBalancerLog(line)
      ? parseLoadBalancerLine(line)
      : parseAccessLine(line);
  }
  try {
    const inner = parseExactJson(line, rawJson) as Fields;
    return inner.url === undefined ? foreignHit(inner, false) : asHit(inner);
  } catch {
    return "its line is not JSON";
  }
}

/** Fluent Bit's and Vector's parsers of Apache's format put the client in `host`. */
function isFromApacheParser(fields: ReadonlyMap<string, unknown>): boolean {
  const isClient = ADDRESS.test(String(fields.get("host"))) ||
    (fields.has("code") && fields.has("size") && fields.has("method"));
  return fields.has("host") && fields.has("path") && isClient && !NAMES.ip.some((name) => fields.has(name));
}

function fieldsIn(event: Fields, depth: number): Map<string, unknown> {
  const fields = new Map(flatten(event, depth));
  // Vector's own `host` is the machine that it runs on, and so is an address that stands beside the name that was asked for.
  const isMachine = ADDRESS.test(String(fields.get("host"))) ? fields.has("httphost") : fields.has("sourcetype");
  if (isMachine && !isFromApacheParser(fields)) fields.delete("host");
  return fields;
}

/** Outer fields come last, and so win in a map. Of a list, as Caddy has for each header, the first counts. */
function* flatten(fields: Fields, depth: number): Generator<[string, unknown]> {
  const entries = Object.entries(fields).map(([name, value]): [string, unknown] => [squashed(name), value]);
  for (const [name, value] of entries) {
    if (depth === 0 || !isObject(value)) continue;
    if (name === "headers") yield* flatten(value, 0).filter(([header]) => HEADERS.has(header));
    else if (NESTING.has(name)) yield* flatten(value, depth - 1);
  }
  for (const [name, given] of entries) {
    // Nanoseconds are too long for a double, and may have been kept as raw JSON.
    const value = Array.isArray(given) ? given[0] : isObject(given) ? given.rawJSON : given;
    if (typeof value === "number" || typeof value === "string") yield [name, value === "" ? "-" : value];
  }
}

function hitFrom(fields: ReadonlyMap<string, unknown>, isForeign: boolean): Hit {
  const find = (kind: keyof typeof NAMES) => {
    const name = NAMES[kind].find((name) => fields.has(name) && fields.get(name) !== "-");
    return name && String(fields.get(name));
  };
  const whole = (text: string | undefined) => text && /^\d{1,15}$/.test(text) ? Number(text) : undefined;
  const requestLine = find("request");
  const request = requestLine === undefined ? undefined : splitRequest(requestLine);
  // nginx's $uri has been rewritten, and has no query, so the request line is better where it is one.
  const target =
    (fields.has("requesturi") || !(request?.method || requestLine?.startsWith("/")) ? find("url") : undefined) ??
      request?.url ??
      ([...NAMES.url, ...NAMES.request].some((name) => fields.get(name) === "-") ? "-" : undefined);
  const [, authority, path] = /^https?:\/\/([^/?#]+)(.*)$/is.exec(target ?? "") ?? [];
  const query = target?.includes("?") ? undefined : find("query")?.replace(/^\?/, "");
  return {
    host: find("host") ?? (isForeign ? authority : undefined),
    ip: find("ip")?.split(",")[0].trim(),
    event_time: timeIn(fields, isForeign),
    method: find("method") ?? request?.method,
    url: target && `${authority ? path || "/" : target}${query ? `?${query}` : ""}`,
    status: whole(find("status")),
    bytes: whole(find("bytes")),
    referrer: find("referrer"),
    user_agent: find("user_agent"),
  };
}

/** A log's time that cannot be read is passed on as it is, to be settled or rejected, and never taken for none. */
function timeIn(fields: ReadonlyMap<string, unknown>, isForeign: boolean): string | number | undefined {
  const [date, time] = [fields.get("date"), fields.get("time")];
  const joined = typeof date === "string" && /^\d\d?:\d\d/.test(String(time)) ? [`${date} ${time}`] : [];
  const candidates = [...joined, ...NAMES.event_time.map((name) => fields.get(name))]
    .filter((value) => value !== undefined && value !== "-") as (string | number)[];
  for (const value of candidates) {
    const spelled = typeof value === "string" ? respelledTime(value) : undefined;
    if (typeof spelled === "object") return isForeign ? value : undefined;
    if ((parseTimeMs(spelled ?? value) ?? 0) >= MIN_LOGGED_MS) return spelled ?? value;
  }
  return isForeign
    ? candidates.find((value) =>
      Number.isNaN(Number(value)) || (typeof value === "string" && serialTime(Number(value)))
    )
    : undefined;
}
