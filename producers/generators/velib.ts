import { formatTime } from "../../support/time.ts";
import type { EventGenerator, Random } from "./generator.ts";

const CENTRE = { lat: 48.869, lon: 2.333 };
const DAY_MS = 86_400_000;
const HOUR_MS = 3_600_000;

export interface StationSite {
  readonly code: string;
  readonly lat: number;
  readonly lon: number;
}

/**
 * Made-up readings of real sites, each in turn. Bikes gather in the centre during the working day and go back out in the
 * evening, and each station wanders about that tide in its own way.
 */
export function velibStations(sites: readonly StationSite[], random: Random): EventGenerator {
  const stations = sites.map((site) => {
    const kilometres = 111 * Math.hypot(site.lat - CENTRE.lat, (site.lon - CENTRE.lon) * 0.66);
    return {
      ...site,
      docks: 20 + Math.floor(random() ** 2 * 40),
      pull: Math.max(-1, 1 - kilometres / 3.5),
      usualFill: 0.25 + random() * 0.3 + random() ** 12 * 0.8,
      electricShare: 0.2 + random() * 0.4,
      phase: random() * 100,
      isRenting: random() > 0.01,
    };
  });
  let turn = 0;
  return (nowMs) => {
    const { code, lat, lon, docks, pull, usualFill, electricShare, phase, isRenting } =
      stations[turn++ % stations.length];
    const hours = nowMs / HOUR_MS;
    const wander = 0.15 * Math.sin(phase + hours * 1.7) + 0.05 * Math.sin(phase * 3 + hours * 11);
    const fill = Math.max(0, Math.min(1, usualFill + 0.5 * pull * (atWork(nowMs) - 0.4) + wander));
    const bikes = isRenting ? Math.round(docks * fill) : 0;
    const ebike = Math.round(bikes * electricShare);
    return {
      station_id: `made-up-${code}`,
      stationCode: code,
      name: `Made-up station ${code}`,
      lat,
      lon,
      num_bikes_available: bikes,
      num_bikes_available_types: [{ mechanical: bikes - ebike }, { ebike }],
      num_docks_available: docks - bikes,
      is_renting: Number(isRenting),
      is_returning: Number(isRenting),
      polled_at: formatTime(nowMs),
    };
  };
}

/** From 0 at night to 1 between the rush hours, by Paris's winter time. */
function atWork(nowMs: number): number {
  const hour = (nowMs + HOUR_MS) % DAY_MS / HOUR_MS;
  const since = (edgeHour: number) => 1 / (1 + Math.exp(1.8 * (edgeHour - hour)));
  return since(8.5) - since(18.5);
}
