/** The lines of an access log, real or made up, that hits draw their fields from. */
import { readFileSync } from "node:fs";
import { parseAccessLine } from "../../ingest/formats/access_log.ts";
import { UserError } from "../../support/errors.ts";
import { below, pick, type Random, seededRandom } from "./timeline.ts";

export interface SampleHit {
  readonly url: string;
  readonly referrer: string;
  readonly userAgent: string;
  readonly ip: string;
}

/** These first bytes begin blocks that are private or reserved, wholly or in part. */
const RESERVED_BYTES = [10, 100, 127, 169, 172, 192, 198, 203];
const PUBLIC_BYTES = Array.from({ length: 223 }, (_, index) => index + 1)
  .filter((byte) => !RESERVED_BYTES.includes(byte));
const WORDS = ("articles blog projects images files scripts talks tags style network monitoring search release notes " +
  "linux keyboard server dynamic logging tutorial performance security archive manual").split(" ");
const PLATFORMS = [
  "Windows NT 10.0; Win64; x64",
  "Macintosh; Intel Mac OS X 10_15_7",
  "X11; Linux x86_64",
  "Linux; Android 10; K",
];

export function readSampleHits(logPath: string): SampleHit[] {
  const textOf = (value: unknown) => typeof value === "string" && value !== "-" ? value : "";
  const hits = readFileSync(logPath, "utf8").split("\n").map(parseAccessLine).flatMap((hit) =>
    typeof hit === "string" ? [] : [{
      url: textOf(hit.url) || "/",
      referrer: textOf(hit.referrer),
      userAgent: textOf(hit.user_agent),
      ip: textOf(hit.ip),
    }]
  );
  if (hits.length === 0) throw new UserError(`${logPath} has no line of an access log.`);
  return hits;
}

/**
 * The spreads follow 10,000 lines of a real site's log. It has 1,500 URLs of 32 characters on average, 630 referrers
 * of 37 with two in five empty, 560 user agents of 91 and 1,750 addresses. A few of each make up most of its lines.
 */
export function madeUpSampleHits(): SampleHit[] {
  const random = seededRandom();
  const words = (count: number, between: string) =>
    Array.from({ length: count }, () => pick(WORDS, random)).join(between);
  const path = () => `/${words(1 + below(2, random), "/")}/${words(1 + below(3, random), "-")}`;
  const token = (length: number) => Array.from({ length }, () => below(36, random).toString(36)).join("");
  const version = () => `${100 + below(40, random)}.0.${below(7000, random)}.${below(200, random)}`;

  const urls = Array.from({ length: 1700 }, () => path() + pick([".html", ".png", ".css", ".js", "/"], random));
  // Popular referrers are the site's own pages, and rare ones are long links from search engines.
  const referrers = Array.from(
    { length: 1000 },
    (_, rank) =>
      rank < 150 || random() < 0.5
        ? `https://www.example.com${path()}/`
        : `https://search.example/url?q=${words(3, "+")}&ved=${token(40 + below(200, random))}`,
  );
  const userAgents = Array.from({ length: 580 }, () => {
    const platform = pick(PLATFORMS, random);
    return random() < 0.6
      ? `Mozilla/5.0 (${platform}) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/${version()} Safari/537.36`
      : `Mozilla/5.0 (${platform}) Firefox/${version()}`;
  });
  const addresses = Array.from({ length: 2000 }, () => publicAddress(random));
  return Array.from({ length: 10_000 }, () => ({
    url: pick(urls, random, 4),
    referrer: random() < 0.41 ? "" : random() < 0.75 ? referrers[below(60, random, 3)] : pick(referrers, random, 2),
    userAgent: pick(userAgents, random, 3),
    ip: pick(addresses, random, 3),
  }));
}

export function publicAddress(random: Random): string {
  return `${pick(PUBLIC_BYTES, random)}.${below(256, random)}.${below(256, random)}.${below(256, random)}`;
}
