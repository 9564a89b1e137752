import { lookupTable, z } from "../../mod.ts";
import { StationCode, VELIB } from "./source.ts";

const MAX_NEIGHBOUR_METRES = 1000;
/** A station that is this far from the listed one with its code is some other city's. */
const MAX_MOVED_METRES = 20_000;
const METRES_A_DEGREE = 111_195;

/** A spreadsheet takes codes for numbers, and may save 75016 as "75 016" or "75016.0". */
function plainDigits(cell: unknown): unknown {
  const digits = typeof cell === "string" && /^(\d{1,3}(?:[\s,.']\d{3})+|\d+)(?:[.,]00?)?$/.exec(cell);
  return digits ? digits[1].replace(/\D/g, "") : cell;
}

const Listed = z.object({
  station_code: z.preprocess(plainDigits, StationCode),
  postcode: z.preprocess(plainDigits, z.string()),
  lat: z.coerce.number().optional(),
  lon: z.coerce.number().optional(),
});
type Listed = z.output<typeof Listed>;

/** Computed from the open data of the Ville de Paris and La Poste. */
export const postcodes = lookupTable("station_postcodes", {
  schema: Listed,
  key: "station_code",
  file: new URL("./station_postcodes.csv", import.meta.url),
  setting: "VELIB_POSTCODES",
});

interface Station {
  readonly system: string;
  readonly lat: number | null;
  readonly lon: number | null;
}

export function nearestListed(station: Station, all: readonly Listed[]): Listed | undefined {
  if (station.system !== VELIB) return undefined;
  let nearest: Listed | undefined;
  let nearestMetres = MAX_NEIGHBOUR_METRES;
  for (const listed of all) {
    const metres = metresBetween(station, listed);
    if (metres !== undefined && metres < nearestMetres) [nearest, nearestMetres] = [listed, metres];
  }
  return nearest;
}

/** Empty for all that is not known to be a Vélib' station there, so that totals still add up. */
export function postcodeOf(station: Station, listed: Listed | null): string {
  const isSame = listed && station.system === VELIB && (metresBetween(station, listed) ?? 0) < MAX_MOVED_METRES;
  return isSame ? listed.postcode : "";
}

/** On a flat map, which is right to a fraction of a metre at the distances that matter here. */
function metresBetween(station: Station, listed: Listed): number | undefined {
  if (station.lat === null || station.lon === null || listed.lat === undefined || listed.lon === undefined) return;
  const eastScale = Math.cos((station.lat + listed.lat) / 2 * Math.PI / 180);
  return METRES_A_DEGREE * Math.hypot(station.lat - listed.lat, (station.lon - listed.lon) * eastScale);
}
