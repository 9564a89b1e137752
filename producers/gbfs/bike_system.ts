import {
  FeedError,
  feedUrlsIn,
  indexFeed,
  parseFeed,
  type Reference,
  stationEvents,
  statusIn,
} from "../../ingest/formats/gbfs.ts";
import { isObject } from "../../support/json.ts";
import type { Runtime } from "../../support/retry.ts";
import { type Download, download, HttpError } from "./download.ts";

const REFERENCE_LIFETIME_MS = 3_600_000;
/** How soon a reference feed is asked for again, when it failed or lacks a station. */
const REFERENCE_RETRY_MS = 300_000;
const REFERENCE_LISTS = { station_information: "stations", vehicle_types: "vehicle_types" } as const;

type ReferenceName = keyof typeof REFERENCE_LISTS;

export interface Poll {
  readonly timeMs: number;
  readonly events: readonly unknown[];
  /** Whether the feed is, byte for byte, what it was the last time. */
  readonly isUnchanged: boolean;
}

/** The feeds of one GBFS system, found from its `gbfs.json` or its `station_status.json`. */
export class BikeSystem {
  readonly #references = new Map<
    ReferenceName,
    { index: Reference["stations"]; askedAtMs: number; hasFailed: boolean }
  >();
  /** Undefined until a `gbfs.json` has been read, and again after a failure, since the feeds may have moved. */
  #listedUrls: Map<string, string> | undefined;
  #status: Download | undefined;
  /** Stands in for the time of a feed that has none. */
  #changedAtMs = 0;

  constructor(private readonly url: URL, private readonly timeoutMs: number, private readonly runtime: Runtime) {}

  /** Throws `FeedError`. */
  async poll(): Promise<Poll> {
    try {
      const { downloaded, status } = await this.#readStatus();
      const [before, now] = [this.#status?.bytes, downloaded.bytes];
      const isUnchanged = before?.length === now.length && before.every((byte, at) => byte === now[at]);
      this.#status = downloaded;

      const stations = status.stations.filter(isObject);
      const typeIds = stations.flatMap(({ vehicle_types_available: types }) =>
        Array.isArray(types) ? types.filter(isObject) : []
      )
        .map((type) => type.vehicle_type_id);
      const reference = {
        stations: await this.#reference("station_information", stations.map((station) => station.station_id)),
        vehicleTypes: await this.#reference("vehicle_types", typeIds),
      };
      if (!isUnchanged) this.#changedAtMs = this.runtime.clock.nowMs();
      const timeMs = status.timeMs ?? this.#changedAtMs;
      return { timeMs, events: stationEvents({ ...status, timeMs }, reference), isUnchanged };
    } catch (error) {
      this.#listedUrls = undefined;
      throw error;
    }
  }

  async #readStatus() {
    const read = async (url: URL) => {
      const downloaded = await download(url, this.timeoutMs, this.runtime, this.#status);
      return { downloaded, feed: parseFeed(downloaded.bytes) };
    };
    const first = this.#listedUrls ? undefined : await read(this.url);
    this.#listedUrls ??= feedUrlsIn(first!.feed);
    const statusUrl = this.#listedUrls && this.#urlOf("station_status");
    if (this.#listedUrls && !statusUrl) {
      throw new FeedError("it lists no station_status feed, so the system has no stations");
    }
    const { downloaded, feed } = statusUrl ? await read(statusUrl) : first!;
    return { downloaded, status: statusIn(feed) };
  }

  /** Without a `gbfs.json`, a feed is looked for beside `station_status`. */
  #urlOf(name: string): URL | undefined {
    if (this.#listedUrls) {
      return this.#listedUrls.has(name) ? URL.parse(this.#listedUrls.get(name)!, this.url) ?? undefined : undefined;
    }
    const beside = new URL(this.url);
    const spell = (_: string, separator: string) =>
      name.replace(/_(.)/, (_, letter: string) => separator ? separator + letter : letter.toUpperCase());
    beside.pathname = beside.pathname.replace(/station([_-]?)[sS]tatus(?=[^/]*\/?$)/, spell);
    return beside.href === this.url.href ? undefined : beside;
  }

  /** A poll goes on without it, or with the last that could be read. */
  async #reference(name: ReferenceName, neededIds: readonly unknown[]): Promise<Reference["stations"]> {
    const { clock, reporter } = this.runtime;
    const url = this.#urlOf(name);
    const known = this.#references.get(name);
    const isLacking = known?.hasFailed || neededIds.some((id) => known?.index?.has(String(id)) === false);
    const ageMs = clock.monotonicMs() - (known?.askedAtMs ?? -Infinity);
    if (!url || neededIds.length === 0 || ageMs < (isLacking ? REFERENCE_RETRY_MS : REFERENCE_LIFETIME_MS)) {
      return known?.index;
    }

    const next = { index: known?.index, askedAtMs: clock.monotonicMs(), hasFailed: false };
    this.#references.set(name, next);
    try {
      next.index = indexFeed((await download(url, this.timeoutMs, this.runtime)).bytes, REFERENCE_LISTS[name]);
    } catch (error) {
      if (!(error instanceof FeedError)) throw error;
      next.hasFailed = !(error instanceof HttpError && error.status === 404);
      if (next.hasFailed || this.#listedUrls) reporter.say(`Going on without a new ${name} feed: ${error.message}`);
    }
    return next.index;
  }
}
