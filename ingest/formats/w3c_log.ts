/** The W3C extended log format, as IIS and CloudFront write it. Its times are in UTC. */
import { hitOf } from "./hit_fields.ts";
import type { LineReader, Parsed } from "./lines.ts";
import { wordsOf } from "./log_text.ts";

const FIELDS = /^#Fields:/i;
const MAX_FIELDS = 200;

export function looksLikeW3cLog(lines: readonly string[]): boolean {
  return lines.some((line) => FIELDS.test(line));
}

/** `#Fields` comes again whenever the server restarts, and may then differ. */
export class W3cReader implements LineReader {
  #names: string[] | undefined;
  #date: string | undefined;

  get preamble(): string {
    return `${this.#date ? `#Date: ${this.#date}\n` : ""}${this.#names ? `#Fields: ${this.#names.join(" ")}\n` : ""}`;
  }

  read(text: string, line: number, emit: (line: number, parsed: Parsed) => void): void {
    if (FIELDS.test(text)) this.#names = text.replace(FIELDS, "").trim().toLowerCase().split(/\s+/, MAX_FIELDS);
    else if (text.startsWith("#")) this.#date = /^#Date:\s*(\S{1,20})/i.exec(text)?.[1] ?? this.#date;
    else if (text.trim() !== "") emit(line, this.#parse(text));
  }

  #parse(text: string): Parsed {
    const names = this.#names;
    if (!names) return "no #Fields line comes before it";
    const values = text.includes("\t") ? text.trimEnd().split("\t") : wordsOf(text);
    if (values.length < names.length) return `it has ${values.length} of the ${names.length} fields that #Fields names`;
    const { date = this.#date, time, ...fields } = Object.fromEntries(
      names.map((name, index) => [name, values[index]]),
    );
    const hit = hitOf({ ...fields, event_time: date && time && `${date} ${time}Z` });
    const isCloudFront = names.some((name) => name.startsWith("x-edge-"));
    if (!isCloudFront) return { ...hit, user_agent: hit.user_agent && withSpaces(hit.user_agent) };
    const [url, referrer, userAgent] = [hit.url, hit.referrer, hit.user_agent].map((text) =>
      text?.replace(/%25(?=[0-9a-f]{2})/gi, "%")
    );
    return { ...hit, url, referrer, user_agent: userAgent && percentDecoded(userAgent) };
  }
}

/** IIS writes a plus for a space. The one that robots put before their address is a real one. */
function withSpaces(userAgent: string): string {
  return userAgent.replace(/(?<![(+])\+|\+(?!https?:)/g, " ");
}

function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text.replaceAll("%20", " ");
  }
}
