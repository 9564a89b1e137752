import { page } from "../../mod.ts";

/** A station that has left the feed keeps its last row, which would otherwise count for ever. */
const CURRENT =
  "(select * from velib_stations where polled_at > (select max(polled_at) from velib_stations) - interval '1 hour') stations";
const NAME = "coalesce(name, station_code, station_id)";

function stationsWhere(title: string, condition: string, most: string) {
  const query =
    `select ${NAME} as "Station", postcode as "Postcode", bikes_available as "Bikes", docks_available as "Free docks"
    from ${CURRENT} where ${condition} order by ${most} desc nulls last, 1 limit 10`;
  return { title, unit: "the largest ten, at the newest poll", kind: "table", query } as const;
}

export const velibPage = page({
  title: "Vélib'",
  hints: ["tidemark poll", "tidemark generate velib"],
  credit: { text: "Postcodes from open data of the Ville de Paris and La Poste", url: "https://opendata.paris.fr" },
  panels: [
    {
      title: "At the newest poll",
      kind: "figures",
      width: 6,
      query: `select sum(bikes_available) as "Bikes", sum(electric_bikes) as "Electric", count(*) as "Stations",
          count(*) filter (where bikes_available = 0) as "Empty", count(*) filter (where docks_available = 0 and bikes_available > 0) as "Full"
        from ${CURRENT}`,
    },
    {
      title: "Stations",
      unit: "share of docks with a bike, at the newest poll",
      kind: "map",
      width: 4,
      query:
        `select lat, lon, ${NAME} || ': ' || bikes_available || ' bikes, ' || coalesce(docks_available::text, '?') || ' free docks' as label,
          bikes_available::float8 / nullif(bikes_available + docks_available, 0) as value
        from ${CURRENT} where lat is not null and lon is not null`,
    },
    {
      title: "Bikes by postcode",
      unit: "at the newest poll",
      kind: "bars",
      width: 2,
      query: `select coalesce(nullif(postcode, ''), '(none)') as label, sum(bikes_available) as value
        from ${CURRENT} group by 1 order by 2 desc, 1 limit 16`,
    },
    {
      title: "Bikes over time",
      unit: "bikes in stations",
      kind: "lines",
      width: 6,
      query:
        `select time, avg(mechanical) as "Mechanical", avg(electric) as "Electric", bool_and(is_closed) as is_closed
        from (
          select time, sum(total_mechanical_bikes) as mechanical, sum(total_electric_bikes) as electric, bool_and(is_closed) as is_closed
          from $rows(velib_by_postcode) rows group by time, "timestamp"
        ) minutes group by 1 order by 1`,
    },
    stationsWhere("Empty stations", "bikes_available = 0", "docks_available"),
    stationsWhere("Full stations", "docks_available = 0 and bikes_available > 0", "bikes_available"),
  ],
});
