import { readFileSync } from "node:fs";
import { LRUCache } from "lru-cache";
import { type CityResponse, Reader } from "mmdb-lib";
import { MAX_ADDRESS_CHARS } from "../../../support/address.ts";
import { messageOf, UserError } from "../../../support/errors.ts";
import type { Location } from "../../api/graph.ts";
import { publicAddressIn } from "./address.ts";

const UNKNOWN: Location = { country: "", city: "" };
const MAX_CACHED_ADDRESSES = 50_000;

/** MaxMind and DB-IP's own downloads nest their fields; the files of the ip-location-db packages are flat. */
interface GeoRecord {
  readonly country?: { readonly iso_code?: string };
  readonly country_code?: string;
  readonly city?: string | { readonly names?: { readonly en?: string } };
}

/** Finds addresses in local `.mmdb` files. A file is read whole when the first address of its version comes. */
export class Locator {
  readonly #readers = new Map<string, Reader<CityResponse>>();
  readonly #cache = new LRUCache<string, Location>({ max: MAX_CACHED_ADDRESSES });

  constructor(private readonly paths: { readonly 4: string; readonly 6: string }) {}

  /** Reads the files now, so that a wrong one is reported at the start. */
  load(): void {
    for (const path of Object.values(this.paths)) this.#readerOf(path);
  }

  locate(address: unknown): Location {
    if (typeof address !== "string" || address.length > MAX_ADDRESS_CHARS) return UNKNOWN;
    let location = this.#cache.get(address);
    if (!location) this.#cache.set(address, location = this.#lookUp(address));
    return location;
  }

  #lookUp(text: string): Location {
    const address = publicAddressIn(text);
    if (!address) return UNKNOWN;
    const reader = this.#readerOf(this.paths[address.version]);
    // An IPv4 tree would answer for the first 32 bits of an IPv6 address.
    if (address.version > reader.metadata.ipVersion) return UNKNOWN;
    const record = reader.get(address.text) as GeoRecord | null;
    if (!record) return UNKNOWN;
    return {
      country: record.country_code ?? record.country?.iso_code ?? "",
      city: (typeof record.city === "string" ? record.city : record.city?.names?.en) ?? "",
    };
  }

  #readerOf(path: string): Reader<CityResponse> {
    let reader = this.#readers.get(path);
    if (reader) return reader;
    try {
      this.#readers.set(path, reader = new Reader<CityResponse>(readFileSync(path)));
      return reader;
    } catch (error) {
      const cause = (error as { code?: string }).code?.startsWith("ERR_") === false
        ? messageOf(error)
        : "it is not one";
      throw new UserError(`Cannot read ${path} as an .mmdb file, which GEOIP_DATABASE must name: ${cause}.`);
    }
  }
}
