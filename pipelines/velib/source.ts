import { source, timestamp, z } from "../../mod.ts";
import { BikeCounts, Count, countBikes } from "./bike_kinds.ts";

export const VELIB = "velib";

const Id = z.union([z.string().trim().min(1), z.number().transform(String)], "expected text or a number");

/** Spreadsheets and feeds differ on zeros in front. */
export const StationCode = Id.transform((code) => code.replace(/^0+(?=.)/, "")).pipe(z.string());

/** A detail that cannot be read does not cost a station its counts. */
function detail<T>(schema: z.ZodType<T>): z.ZodType<T | null> {
  return schema.nullable().default(null).catch(null);
}

const Flag = z.union([z.boolean(), z.coerce.string().pipe(z.stringbool())]);
const Degrees = (limit: number) =>
  z.union([z.number(), z.string().min(1).transform(Number)]).pipe(z.number().min(-limit).max(limit));
/** GBFS 3 has a name for each language. */
const Name = z.union([z.string(), z.array(z.object({ text: z.string() })).min(1).transform(([{ text }]) => text)]);

/** An element of `station_status`, with what the poller adds: the poll's time, a name and a position. */
const GbfsStation = BikeCounts.extend({
  station_id: Id,
  stationCode: detail(StationCode),
  system: detail(z.string().min(1)),
  name: detail(Name),
  lat: detail(Degrees(90)),
  lon: detail(Degrees(180)),
  num_docks_available: detail(Count),
  is_renting: detail(Flag),
  is_returning: detail(Flag),
  polled_at: z.unknown().optional(),
});

export const Reading = z.object({
  system: z.string(),
  station_id: z.string(),
  station_code: z.string().nullable(),
  name: z.string().nullable(),
  lat: z.number().nullable(),
  lon: z.number().nullable(),
  bikes_available: z.int(),
  mechanical_bikes: z.int(),
  electric_bikes: z.int(),
  docks_available: z.int().nullable(),
  is_renting: z.boolean().nullable(),
  is_returning: z.boolean().nullable(),
});

const TimedReading = Reading.extend({ polled_at: timestamp().nullish() });

const schema = GbfsStation.transform((station, context): z.input<typeof TimedReading> => {
  const bikes = countBikes(station);
  if (!bikes) {
    context.issues.push({ code: "custom", input: station, path: ["num_bikes_available"], message: "expected a count" });
    return z.NEVER;
  }
  return {
    ...station,
    // `stationCode` is Vélib's own addition to GBFS. Ids are unique only within a system.
    system: station.system ?? (station.stationCode === null ? "" : VELIB),
    station_code: station.stationCode,
    bikes_available: bikes.total,
    mechanical_bikes: bikes.mechanical,
    electric_bikes: bikes.electric,
    docks_available: station.num_docks_available,
  };
}).pipe(TimedReading);

export const readings = source("velib", { topic: "velib-projet", schema, time: "polled_at", lateness: "1m" });
