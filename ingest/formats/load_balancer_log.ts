/** The access logs of AWS's Application and Classic Load Balancers. */
import { quote } from "../../support/errors.ts";
import { type Hit, splitRequest, wordsOf } from "./log_text.ts";

/** An Application Load Balancer's line is a Classic one's with the request's type in front, and more behind. */
const HEAD = /^(?:(?:https?|h2|grpcs?|wss?) )?(?=\d{4}-\d\d-\d\dT[\d:.]{8,20}Z \S{1,200} \S{1,60}:\d{1,5} )/;
const NETWORK_HEAD = /^tls \d\.\d \d{4}-\d\d-\d\dT/;

export function looksLikeLoadBalancerLog(line: string): boolean {
  return HEAD.test(line) || NETWORK_HEAD.test(line);
}

export function parseLoadBalancerLine(line: string): Hit | string {
  if (NETWORK_HEAD.test(line)) return "a Network Load Balancer logs connections, and no requests";
  const head = HEAD.exec(line);
  if (!head) return `not a line of a load balancer's log: ${quote(line)}`;
  const [time, , client, , , , , status, , , sentBytes, request, userAgent] = wordsOf(line.slice(head[0].length));
  if (request === undefined || !/^\d+$/.test(sentBytes)) return "the line has no request after its sizes";
  // What was no request is "- - - ", or "- http://HOST:PORT- -".
  const { method, url } = splitRequest(request.trimEnd().replace(/ -$/, ""));
  const [, host, path = url] = /^[a-z]+:\/\/(\[[^\]]*\]|[^/:]*)(?::\d+)?(.*)$/s.exec(url) ?? [];
  return {
    host,
    ip: client.replace(/:\d+$/, "").replace(/^\[|\]$/g, ""),
    event_time: time,
    method: method === "-" ? undefined : method,
    url: path || "/",
    status: /^\d{3}$/.test(status) ? Number(status) : undefined,
    bytes: Number(sentBytes),
    user_agent: userAgent,
  };
}
