/** What the text of all access logs has in common: quotes, escapes and the request line. */
import { toTextIfUtf8 } from "../../support/text.ts";

const ESCAPE = /(?:\\x[89a-f][0-9a-f])+|\\x[0-7][0-9a-f]|\\u00[01][0-9a-f]|\\./gi;
const NAMED_ESCAPES: Record<string, string> = { '"': '"', "\\": "\\", b: "\b", n: "\n", r: "\r", t: "\t", v: "\v" };

export interface Hit {
  readonly host?: string;
  readonly ip?: string;
  readonly event_time?: string | number;
  readonly method?: string;
  readonly url?: string;
  readonly status?: number;
  readonly bytes?: number;
  readonly referrer?: string;
  readonly user_agent?: string;
}

/** What scanners send is often no request at all. It then stands as the URL. */
export function splitRequest(request: string): { method?: string; url: string } {
  const method = /^([A-Za-z_-]+) (?=\S)/.exec(request);
  if (!method) return { url: request || "-" };
  return { method: method[1], url: request.slice(method[0].length).replace(/ HTTP\/[\d.]+$/, "") };
}

export function quotedAt(line: string, opening: number): { text: string; end: number; isClosed: boolean } {
  let at = opening + 1;
  while (at < line.length && line[at] !== '"') at += line[at] === "\\" ? 2 : 1;
  return { text: unescaped(line.slice(opening + 1, at)), end: at + 1, isClosed: at < line.length };
}

/** Values between spaces, of which one in quotes may hold spaces. */
export function wordsOf(line: string): string[] {
  const words: string[] = [];
  for (let at = 0; at < line.length; at++) {
    if (line[at] === " ") continue;
    const spaceAt = line.indexOf(" ", at);
    const { text, end } = line[at] === '"'
      ? quotedAt(line, at)
      : { text: line.slice(at, spaceAt < 0 ? undefined : spaceAt), end: spaceAt < 0 ? line.length : spaceAt };
    words.push(text);
    at = Math.max(end, spaceAt < 0 ? line.length : spaceAt);
  }
  return words;
}

/** Bytes that are not UTF-8 stay as written, since nothing says what their encoding is. */
export function unescaped(text: string): string {
  return text.replace(ESCAPE, (escape) => {
    if (escape.length === 2) return NAMED_ESCAPES[escape[1]] ?? escape;
    return toTextIfUtf8(Uint8Array.fromHex(escape.replace(/\\(x|u00)/gi, ""))) ?? escape;
  });
}

/** Without `escape=json`, nginx writes its own escapes into what is otherwise JSON. */
export function withJsonEscapes(json: string): string {
  return json.replace(ESCAPE, (escape) => escape[1] === "x" ? JSON.stringify(unescaped(escape)).slice(1, -1) : escape);
}

/** Whether a field of that name holds what must not leave the log. */
export function isSecretName(name: string): boolean {
  return /cookie|authorization/i.test(name);
}
