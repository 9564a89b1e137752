import { formatTime } from "../../support/time.ts";
import { type EventGenerator, pickPopular, type Random } from "./generator.ts";

const ACTIVE_VISITS = 200;
const CHANCE_OF_LEAVING = 0.3;
const MAX_DELAY_MS = 5000;

const SITES = [
  { host: "shop.example.com", paths: ["/", "/sale", "/products/kettle", "/products/lamp", "/cart", "/checkout"] },
  { host: "www.example.com", paths: ["/", "/pricing", "/features", "/about", "/contact"] },
  {
    host: "blog.example.com",
    paths: ["/", "/posts/event-time", "/posts/watermarks", "/posts/exactly-once", "/feed.xml"],
  },
  { host: "docs.example.com", paths: ["/", "/install", "/guide/windows", "/guide/joins", "/reference"] },
];
const REFERRERS = [
  "https://www.google.com/",
  "",
  "https://www.bing.com/",
  "https://duckduckgo.com/",
  "https://news.ycombinator.com/",
  "https://www.reddit.com/",
  "https://t.co/",
  "https://www.linkedin.com/",
  "https://github.com/",
];
const USER_AGENTS = [
  "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  "Mozilla/5.0 (iPhone; CPU iPhone OS 18_6 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/18.6 Mobile/15E148 Safari/604.1",
  "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Mobile Safari/537.36",
  "Mozilla/5.0 (X11; Linux x86_64; rv:143.0) Gecko/20100101 Firefox/143.0",
  "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)",
];
/** The first two bytes of blocks that home providers use, on several continents. */
const NETWORKS = [
  "73.92",
  "90.92",
  "79.200",
  "86.140",
  "98.210",
  "126.72",
  "189.40",
  "117.200",
  "83.40",
  "1.128",
  "105.112",
];

interface Visit {
  readonly site: typeof SITES[number];
  readonly ip: string;
  readonly userAgent: string;
  referrer: string;
}

/** Visitors who arrive from somewhere, follow a few links and leave. Their hits come slightly out of order. */
export function webTraffic(random: Random): EventGenerator {
  const byte = () => 1 + Math.floor(random() * 254);
  const arrive = (): Visit => ({
    site: pickPopular(SITES, random),
    ip: `${pickPopular(NETWORKS, random)}.${byte()}.${byte()}`,
    userAgent: pickPopular(USER_AGENTS, random),
    referrer: pickPopular(REFERRERS, random),
  });
  const visits = Array.from({ length: ACTIVE_VISITS }, arrive);
  return (nowMs) => {
    const seat = Math.floor(random() * ACTIVE_VISITS);
    const { site: { host, paths }, ip, userAgent, referrer } = visits[seat];
    const url = pickPopular(paths, random);
    if (random() < CHANCE_OF_LEAVING) visits[seat] = arrive();
    else visits[seat].referrer = `https://${host}${url}`;
    const delayMs = Math.floor(random() ** 4 * MAX_DELAY_MS);
    return { url, referrer, user_agent: userAgent, host, ip, event_time: formatTime(nowMs - delayMs) };
  };
}
