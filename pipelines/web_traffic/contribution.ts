/**
 * The ten cities with the most hits, for each day in UTC. A condition on `day` is applied before any hit is read.
 * A day between the first and the last has 0 hits where it has no row, and one outside them has null.
 */
export const CONTRIBUTION_VIEW = `
  with span as (
    select (min(window_start) at time zone 'UTC')::date as first_day, (max(window_start) at time zone 'UTC')::date as last_day
    from web_traffic_by_location
  )
  select day, rank, country, city, hits, country_hits, share_percent, hits_day_before, hits_day_after,
    hits_day_after - hits_day_before as change
  from span,
    lateral (select first_day + days as day from generate_series(0, last_day - first_day) days) days,
    lateral (select day::timestamp at time zone 'UTC' as day_start) bounds,
    lateral (
      select row_number() over (order by hits desc, country, city) as rank, country, city, hits, country_hits,
        round(100.0 * hits / day_hits, 2) as share_percent,
        case when day > first_day then before end as hits_day_before,
        case when day < last_day then after end as hits_day_after
      from (
        select *, (sum(hits) over (partition by country))::bigint as country_hits, sum(hits) over () as day_hits
        from (
          select country, city,
            coalesce(sum(num_hits) filter (where window_start >= day_start and window_start < day_start + interval '24h'), 0)::bigint as hits,
            coalesce(sum(num_hits) filter (where window_start < day_start), 0)::bigint as before,
            coalesce(sum(num_hits) filter (where window_start >= day_start + interval '24h'), 0)::bigint as after
          from web_traffic_by_location
          where window_start >= day_start - interval '24h' and window_start < day_start + interval '48h'
          group by country, city
        ) cities
      ) totalled
      where city <> '' and hits > 0
      order by rank limit 10
    ) top`;
