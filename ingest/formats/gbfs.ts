/** The General Bikeshare Feed Specification, versions 1 to 3 (https://gbfs.org): from a feed to an event a station. */
import { messageOf } from "../../support/errors.ts";
import { parseExactJson } from "../../support/exact_json.ts";
import { isObject } from "../../support/json.ts";
import { toBytes, toText } from "../../support/text.ts";
import { formatTime, parseTimeMs } from "../../support/time.ts";
import { wholeText } from "./encoding.ts";
import { JsonSplitter } from "./json_splitter.ts";
import type { InputRecord, RecordSplitter } from "./record.ts";

export const MAX_FEED_BYTES = 32 * 1024 * 1024;
export const FEED_TOO_LARGE = "the feed is over the limit of 32 MiB";

type Json = Record<string, unknown>;

/** A document that is not the feed that it should be. It is never read as zero bikes. */
export class FeedError extends Error {}

export interface StationStatus {
  /** Undefined if the feed does not say. */
  readonly timeMs: number | undefined;
  readonly stations: readonly unknown[];
}

/** What a system's other feeds say, by id. */
export interface Reference {
  readonly stations?: ReadonlyMap<string, Json>;
  readonly vehicleTypes?: ReadonlyMap<string, Json>;
}

export function parseFeed(bytes: Uint8Array): Json & { data: Json } {
  const text = wholeText(bytes);
  if (/^\s*</.test(text)) throw new FeedError("it is an HTML page, not JSON");
  let feed: unknown;
  try {
    // Only an id can be that long, and ids are text in GBFS.
    feed = parseExactJson(text, String);
  } catch (error) {
    throw new FeedError(`it is not JSON, or is cut short: ${messageOf(error)}`);
  }
  if (isObject(feed) && isObject(feed.data)) return { ...feed, data: feed.data };
  throw new FeedError("it is not GBFS: it has no data object");
}

/** A station's own `last_reported` is of no use as its time: it often stands still while its counts change. */
export function statusIn(feed: Json & { data: Json }): StationStatus {
  const { stations } = feed.data;
  if (!Array.isArray(stations) || stations.length === 0) throw new FeedError("it lists no stations");
  const timeMs = [feed.lastUpdatedOther, feed.last_updated].map(parseTimeMs).find((timeMs) =>
    timeMs !== undefined && timeMs > 0
  );
  return { timeMs, stations };
}

/** Indexes the list of a `station_information` or `vehicle_types` feed. */
export function indexFeed(bytes: Uint8Array, list: "stations" | "vehicle_types"): Map<string, Json> {
  const items = parseFeed(bytes).data[list];
  if (!Array.isArray(items)) throw new FeedError(`it has no list of ${list}`);
  return new Map(items.filter(isObject).map((item) => [String(item.station_id ?? item.vehicle_type_id), item]));
}

/** The URLs that a `gbfs.json` lists, by name. Undefined for any other feed. Before version 3 they are by language. */
export function feedUrlsIn({ data }: { data: Json }): Map<string, string> | undefined {
  const listing = [data, data.en, ...Object.values(data)].find((part) => isObject(part) && Array.isArray(part.feeds));
  if (!listing) return undefined;
  const feeds = ((listing as Json).feeds as unknown[]).filter(isObject);
  return new Map(feeds.map(({ name, url }) => [String(name).replace(/\.json$/, ""), String(url)]));
}

/** Each station as the feed has it, with the poll's time and what the other feeds add. One that is no object stays so. */
export function stationEvents({ timeMs, stations }: StationStatus, reference: Reference): unknown[] {
  const polledAt = timeMs === undefined ? undefined : formatTime(timeMs);
  return stations.map((station) => {
    if (!isObject(station)) return station;
    const { name, lat, lon } = reference.stations?.get(String(station.station_id)) ?? {};
    const types = station.vehicle_types_available;
    const withPropulsion = (type: unknown) =>
      isObject(type)
        ? { propulsion_type: reference.vehicleTypes?.get(String(type.vehicle_type_id))?.propulsion_type, ...type }
        : type;
    const described = Array.isArray(types) ? { vehicle_types_available: types.map(withPropulsion) } : {};
    return { name, lat, lon, ...station, ...described, polled_at: polledAt ?? station.polled_at };
  });
}

export function looksLikeStationFeed(sample: Uint8Array): boolean {
  const text = toText(sample.subarray(0, 65_536));
  const opening = /"data"\s*:\s*\{[^{]*?"stations"\s*:\s*\[\s*(\])?/.exec(text);
  return opening !== null && (opening[1] !== undefined || text.includes('"station_id"'));
}

/** Reads a file that lies beside the one being read, if there is one. */
export type ReadNeighbour = (name: string) => Promise<Uint8Array | undefined>;

/** For a file of one saved `station_status` feed, or of many in a row. */
export async function stationFeedSplitter(
  onRecord: (record: InputRecord) => void,
  readNeighbour: ReadNeighbour,
): Promise<RecordSplitter> {
  const index = async (name: string, list: "stations" | "vehicle_types") => {
    const bytes = await readNeighbour(name);
    try {
      return bytes && indexFeed(bytes, list);
    } catch (error) {
      throw new FeedError(`the ${name} beside it cannot be used, as ${messageOf(error)}`);
    }
  };
  const reference = {
    stations: await index("station_information.json", "stations"),
    vehicleTypes: await index("vehicle_types.json", "vehicle_types"),
  };
  return new JsonSplitter((feed) => {
    if (feed.problem) return onRecord(feed);
    try {
      stationEvents(statusIn(parseFeed(feed.bytes)), reference)
        .forEach((event, index) =>
          onRecord({ line: feed.line, element: index + 1, bytes: toBytes(JSON.stringify(event)) })
        );
    } catch (error) {
      onRecord({ ...feed, problem: `the feed cannot be used, as ${messageOf(error)}` });
    }
  }, { maxBytes: MAX_FEED_BYTES, problem: FEED_TOO_LARGE });
}
