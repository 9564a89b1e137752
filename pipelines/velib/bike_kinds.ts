/** Operators spell the split into mechanical and electric bikes in several ways. */
import { z } from "../../mod.ts";

/** Some feeds write their numbers as text. */
export const Count = z.preprocess(
  (value) => typeof value === "string" && /^\s*\d+\s*$/.test(value) ? Number(value) : value,
  z.int().min(0).max(1_000_000),
);

const CountsByName = z.record(z.string(), Count.nullable());

export const BikeCounts = z.object({
  num_bikes_available: Count.nullish(),
  /** Its name from GBFS 3 on. */
  num_vehicles_available: Count.nullish(),
  /**
   * Vélib' has a list of `{mechanical}` and `{ebike}`, PBSC's systems one object of both, and BCycle `{electric,
   * smart, classic}`.
   */
  num_bikes_available_types: z.union([z.array(CountsByName), CountsByName]).nullish(),
  /** Lyft's systems, where it is a part of the total. */
  num_ebikes_available: Count.nullish(),
  /** GBFS 2.1 and later. `propulsion_type` is in the `vehicle_types` feed, from where the poller copies it. */
  vehicle_types_available: z.array(
    z.object({ vehicle_type_id: z.coerce.string(), count: Count, propulsion_type: z.string().nullish() }),
  ).nullish(),
});

/** Boost and E-Fit are PBSC's electric models. */
const ELECTRIC_NAME = /(?<!non.?)ele[ck]tri|pedelec|boost|(^|[^a-z])e[-_ ]?(bi[kc]|cargo|scooter|fit)/i;

/** Undefined if the station gives no count at all. With no split, GBFS takes every vehicle for a plain bicycle. */
export function countBikes(
  station: z.output<typeof BikeCounts>,
): { total: number; mechanical: number; electric: number } | undefined {
  const kinds = kindsIn(station);
  const countOf = (isElectric: boolean) =>
    kinds.filter((kind) => kind.isElectric === isElectric).reduce((sum, kind) => sum + kind.count, 0);
  const total = station.num_bikes_available ?? station.num_vehicles_available ??
    (kinds.length > 0 ? countOf(true) + countOf(false) : undefined);
  if (total === undefined) return undefined;
  if (kinds.some((kind) => !kind.isElectric)) return { total, electric: countOf(true), mechanical: countOf(false) };
  const electric = Math.min(total, countOf(true));
  return { total, electric, mechanical: total - electric };
}

function kindsIn(station: z.output<typeof BikeCounts>): { isElectric: boolean; count: number }[] {
  const named = [station.num_bikes_available_types ?? []].flat().flatMap((counts) => Object.entries(counts));
  if (named.length > 0) {
    return named.map(([name, count]) => ({ isElectric: ELECTRIC_NAME.test(name), count: count ?? 0 }));
  }
  if (typeof station.num_ebikes_available === "number") {
    return [{ isElectric: true, count: station.num_ebikes_available }];
  }
  return (station.vehicle_types_available ?? []).map(({ vehicle_type_id, count, propulsion_type }) => ({
    isElectric: propulsion_type ? propulsion_type.startsWith("electric") : ELECTRIC_NAME.test(vehicle_type_id),
    count,
  }));
}
