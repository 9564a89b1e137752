import { page } from "../../mod.ts";
import { topTen } from "../panels.ts";

const [BY_REFERRER, BY_PLACE] = ["aggregated_web_traffic", "web_traffic_by_location"];

export const trafficPage = page({
  title: "Web traffic",
  hints: ["tidemark send web_traffic access.log", "tidemark generate web_traffic"],
  credit: { text: "IP geolocation by DB-IP", url: "https://db-ip.com" },
  panels: [
    {
      title: "Totals",
      kind: "figures",
      width: 6,
      query:
        `select sum(hits) as "Hits", count(distinct nullif(country, '')) as "Countries", count(nullif(city, '')) as "Cities"
        from (select country, city, sum(num_hits * weight) as hits from $rows(${BY_PLACE}) rows group by 1, 2) places`,
    },
    {
      title: "Hits over time",
      unit: "hits",
      kind: "columns",
      width: 6,
      query: `select time, sum(num_hits * weight) as "Hits", bool_and(is_closed) as is_closed
        from $rows(${BY_REFERRER}) rows group by 1 order by 1`,
    },
    topTen("Top hosts", "hits", BY_REFERRER, "coalesce(nullif(host, ''), '(no host)')", "num_hits"),
    topTen("Top referrers", "hits", BY_REFERRER, "coalesce(nullif(referrer, ''), '(direct)')", "num_hits"),
    topTen("Countries", "hits", BY_PLACE, "coalesce(nullif(country, ''), '(unknown)')", "num_hits"),
    topTen("Cities", "hits", BY_PLACE, "coalesce(nullif(city, '') || ', ' || country, '(unknown)')", "num_hits"),
    {
      title: "Contribution of the top cities",
      unit: "hits on the range's last day, in UTC",
      kind: "table",
      width: 6,
      bar: "Hits",
      query: `select city as "City", country as "Country", hits as "Hits", country_hits as "Country's total",
          share_percent as "Share, %", hits_day_before as "Day before", hits_day_after as "Day after", change as "Change",
          day::text as "Day"
        from web_traffic_contribution
        where day = (select (max(window_start) at time zone 'UTC')::date from ${BY_PLACE} where window_start < $to)
        order by rank`,
    },
  ],
});
