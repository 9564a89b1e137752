/** Apache's and nginx's common and combined formats. */
import { quote } from "../../support/errors.ts";
import { toBytes, toTextIfUtf8 } from "../../support/text.ts";
import { parseTimeMs } from "../../support/time.ts";
import { utf8OrLegacyText } from "./encoding.ts";
import { Carry, type InputRecord, LINE_FEED, type RecordSplitter } from "./record.ts";

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/** The address or a forwarded list of them, the identity, a user name that may hold spaces, and the time. */
const HEAD =
  /^([^\s,]+)(?:, ?[^\s,]+){0,20} \S+ .{1,256}? \[(\d\d?)\/(\w{3})\/(\d{4}):(\d\d:\d\d:\d\d(?:\.\d+)?) ?([+-]\d\d:?\d\d)\] (?=")/;
/** Apache's `vhost_combined` puts the host in front. It is told by the address that comes second. */
const VIRTUAL_HOST = /^(\S*?[^\s,])(?::\d{1,5})? (?=(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9a-f]*:[0-9a-f:.]+)[ ,])/i;
const STATUS_AND_SIZE = / (\d{3}|-) (\d+|-)(?= |$)/y;
const ESCAPE = /(?:\\x[89a-f][0-9a-f])+|\\x[0-7][0-9a-f]|\\./gi;
const NAMED_ESCAPES: Record<string, string> = { '"': '"', "\\": "\\", b: "\b", n: "\n", r: "\r", t: "\t", v: "\v" };

export interface Hit {
  readonly host?: string;
  readonly ip: string;
  readonly event_time: string;
  readonly method?: string;
  readonly url: string;
  readonly status?: number;
  readonly bytes?: number;
  readonly referrer?: string;
  readonly user_agent?: string;
}

export function looksLikeAccessLog(line: string): boolean {
  return HEAD.test(line);
}

/** Gives the hit, or what is wrong with the line. Fields after the user agent are ignored. */
export function parseAccessLine(whole: string): Hit | string {
  const virtualHost = VIRTUAL_HOST.exec(whole.slice(0, 400));
  const line = whole.slice(virtualHost?.[0].length);
  const head = HEAD.exec(line);
  if (!head) return `neither JSON nor a line of a combined access log: ${quote(whole)}`;
  const [, ip, day, monthName, year, clock, zone] = head;
  const month = String(MONTHS.indexOf(monthName.toLowerCase()) + 1).padStart(2, "0");
  const time = `${year}-${month}-${day.padStart(2, "0")}T${clock}${zone.slice(0, 3)}:${zone.slice(-2)}`;
  if (parseTimeMs(time) === undefined) return `there is no such time as ${day}/${monthName}/${year}:${clock} ${zone}`;

  const request = quotedAt(line, head[0].length);
  STATUS_AND_SIZE.lastIndex = request.end;
  const outcome = request.isClosed ? STATUS_AND_SIZE.exec(line) : null;
  if (!outcome) return "the line has no status and size after its request";
  const hit = {
    ...virtualHost ? { host: virtualHost[1] } : {},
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

/** What scanners send is often no request at all. It then stands as the URL. */
function splitRequest(request: string): { method?: string; url: string } {
  const method = /^([A-Za-z_-]+) (?=\S)/.exec(request);
  if (!method) return { url: request || "-" };
  return { method: method[1], url: request.slice(method[0].length).replace(/ HTTP\/[\d.]+$/, "") };
}

function quotedAt(line: string, opening: number): { text: string; end: number; isClosed: boolean } {
  let at = opening + 1;
  while (at < line.length && line[at] !== '"') at += line[at] === "\\" ? 2 : 1;
  return { text: line.slice(opening + 1, at).replace(ESCAPE, unescape), end: at + 1, isClosed: at < line.length };
}

/** Bytes that are not UTF-8 stay as written, since nothing says what their encoding is. */
function unescape(escape: string): string {
  if (escape.length === 2) return NAMED_ESCAPES[escape[1]] ?? escape;
  return toTextIfUtf8(Uint8Array.fromHex(escape.replace(/\\x/gi, ""))) ?? escape;
}

export class AccessLogSplitter implements RecordSplitter {
  readonly #carry = new Carry();
  #line = 0;

  constructor(private readonly onRecord: (record: InputRecord) => void) {}

  push(chunk: Uint8Array): void {
    let start = 0;
    for (let end; (end = chunk.indexOf(LINE_FEED, start)) >= 0; start = end + 1) {
      this.#finish(chunk.subarray(start, end));
    }
    if (start < chunk.length) this.#carry.add(chunk.subarray(start));
  }

  end(): void {
    this.#finish(new Uint8Array());
  }

  #finish(last: Uint8Array): void {
    const line = ++this.#line;
    const { bytes, problem } = this.#carry.finish(last);
    if (bytes.length === 0) return;
    const hit = problem ?? parseAccessLine(utf8OrLegacyText(bytes).trimStart());
    this.onRecord(
      typeof hit === "string" ? { line, bytes, problem: hit } : { line, bytes: toBytes(JSON.stringify(hit)) },
    );
  }
}
