/** Apache's and nginx's common and combined formats. */
import { quote } from "../../support/errors.ts";
import { parseTimeMs } from "../../support/time.ts";
import { type Hit, quotedAt, splitRequest } from "./log_text.ts";

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/** The address or a forwarded list of them, the identity, a user name that may hold spaces, and the time. */
const HEAD =
  /^([^\s,]+)(?:, ?[^\s,]+){0,20} \S+ .{1,256}? \[(\d\d?)\/(\w{3})\/(\d{4}):(\d\d:\d\d:\d\d(?:\.\d+)?) ?([+-]\d\d:?\d\d)\] (?=")/;
/** What syslog, and a container's runtime, put in front of each line. */
const STAMP =
  /^(?:(?:<\d+>)?(?:\w{3} [ \d]\d [\d:]{8}|\d{4}-\d\d-\d\dT\S+) \S+ \S+: |\d{4}-\d\d-\d\dT\S+ (?:std(?:out|err) F )?)/;
/** Apache's `vhost_combined` puts the host in front. It is told by its port, or as a name by the address that comes second. */
const VIRTUAL_HOST =
  /^(?:(\[\S*\]|[^\s,:]+):\d{1,5} (?=\S+(?:, \S+){0,20} \S+ \S.*\[)|(?![\d.]+ )([^\s,:]+) (?=(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9a-f]*:[0-9a-f:.]+|unknown)[ ,]|- - - \[))/i;
/** lighttpd has the host where others have the identity. */
const HOST_SECOND = /^\S+ ((?:[\w-]+\.)+[a-z]+)(?::\d{1,5})? \S+ \[/i;
const MAX_HEAD_CHARS = 2000;
const STATUS_AND_SIZE = / (\d{3}|-) (\d+|-)(?= |$)/y;

export function looksLikeAccessLog(line: string): boolean {
  return HEAD.test(line.slice(0, MAX_HEAD_CHARS));
}

/** Gives the hit, or what is wrong with the line. Fields after the user agent are ignored. */
export function parseAccessLine(whole: string): Hit | string {
  const unstamped = whole.slice(STAMP.exec(whole.slice(0, 400))?.[0].length);
  const virtualHost = VIRTUAL_HOST.exec(unstamped.slice(0, 400).replace(/\] ".*/s, ""));
  const line = unstamped.slice(virtualHost?.[0].length);
  const host = virtualHost?.[1] ?? virtualHost?.[2] ?? HOST_SECOND.exec(line.slice(0, 400))?.[1];
  const head = HEAD.exec(line.slice(0, MAX_HEAD_CHARS));
  if (!head) return `not a line of a combined access log: ${quote(whole)}`;
  const [, ip, day, monthName, year, clock, zone] = head;
  const month = String(MONTHS.indexOf(monthName.toLowerCase()) + 1).padStart(2, "0");
  const time = `${year}-${month}-${day.padStart(2, "0")}T${clock}${zone.slice(0, 3)}:${zone.slice(-2)}`;
  if (parseTimeMs(time) === undefined) return `there is no such time as ${day}/${monthName}/${year}:${clock} ${zone}`;

  const request = quotedAt(line, head[0].length);
  STATUS_AND_SIZE.lastIndex = request.end;
  const outcome = request.isClosed ? STATUS_AND_SIZE.exec(line) : null;
  if (!outcome) return "the line has no status and size after its request";
  const hit = {
    ...host ? { host } : {},
    ip,
    event_time: time,
    ...splitRequest(request.text),
    status: outcome[1] === "-" ? undefined : Number(outcome[1]),
    bytes: outcome[2] === "-" ? undefined : Number(outcome[2]),
  };

  if (!line.startsWith(' "', STATUS_AND_SIZE.lastIndex)) return hit;
  const referrer = quotedAt(line, STATUS_AND_SIZE.lastIndex + 1);
  // Half a referrer would be counted as a referrer of its own.
  if (!referrer.isClosed) return "the line is cut short inside its referrer";
  const userAgent = line.startsWith(' "', referrer.end) ? quotedAt(line, referrer.end + 1).text : undefined;
  return { ...hit, referrer: referrer.text, user_agent: userAgent };
}
