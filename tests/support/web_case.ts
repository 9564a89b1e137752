import { sharedFile } from "./needs.ts";
import { parseLines } from "./sandbox.ts";

export const APACHE_LOG = sharedFile("data/web/apache_2015.log");

export const SELECT_2015 = `select window_start, host, referrer, num_hits from aggregated_web_traffic
  where window_start < '2016-01-01' order by 1, host collate "C", referrer collate "C"`;

/** The right answer for the Apache log, sorted by key. */
export function expectedWebRows() {
  const idOf = (row) => `${row.window_start}\0${row.host}\0${row.referrer}`;
  return parseLines(Deno.readTextFileSync(sharedFile("cases/web/aggregated_web_traffic.jsonl")))
    .sort((a, b) => idOf(a) < idOf(b) ? -1 : 1);
}

export function totalOf(table) {
  return `select coalesce(sum(num_hits), 0)::int as hits from ${table}`;
}
