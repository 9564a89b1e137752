import { readFileSync } from "node:fs";
import { LRUCache } from "lru-cache";
import { type CityResponse, Reader } from "mmdb-lib";
import { MAX_ADDRESS_CHARS } from "../../../support/address.ts";
import { ByteList } from "../../../support/byte_list.ts";
import { messageOf, UserError } from "../../../support/errors.ts";
import type { Location } from "../../api/graph.ts";
import { Dictionary } from "../../columns/dictionary.ts";
import { DictionaryVector, type Vector } from "../../columns/vector.ts";
import { ipv4Text, isPublicIpv4, publicAddressIn } from "./address.ts";
import { Ipv4Tree, plainIpv4In } from "./ipv4_tree.ts";

const MAX_CACHED_ADDRESSES = 50_000;
/** That many bits of an IPv4 address's hash pick its slot among the recent ones. */
const RECENT_BITS = 18;

/** The codes of a location's names. */
interface Place {
  readonly country: number;
  readonly city: number;
}

/** MaxMind and DB-IP's own downloads nest their fields; the files of the ip-location-db packages are flat. */
interface GeoRecord {
  readonly country?: { readonly iso_code?: string };
  readonly country_code?: string;
  readonly city?: string | { readonly names?: { readonly en?: string } };
}

interface Database {
  readonly reader: Reader<CityResponse>;
  readonly tree: Ipv4Tree;
}

/** Finds addresses in local `.mmdb` files. A file is read whole when the first address of its version comes. */
export class Locator {
  readonly #databases = new Map<string, Database>();
  /** These three grow no further than the files have names and records. */
  readonly #names = new Dictionary();
  readonly #codeOfName = new Map<string, number>();
  readonly #placeOfRecord = new Map<number, Place>();
  /** This is for all that is not a plain IPv4 address. */
  readonly #placeOfText = new LRUCache<string, Place>({ max: MAX_CACHED_ADDRESSES });
  readonly #unknown: Place = { country: this.#codeOf(""), city: this.#codeOf("") };
  readonly #scratch = new ByteList();
  #ipv4: Database | undefined;
  /** Each slot has an address and its two codes. The address 0 is unknown, and so are the codes 0. */
  #recent: Int32Array | undefined;

  constructor(private readonly paths: { readonly 4: string; readonly 6: string }) {}

  /** Reads the files now, so that a wrong one is reported at the start. */
  load(): void {
    for (const path of Object.values(this.paths)) this.#databaseAt(path);
  }

  locate(addresses: Vector): Record<keyof Location, Vector> {
    const countries = new Int32Array(addresses.length);
    const cities = new Int32Array(addresses.length);
    const recent = this.#recent ??= new Int32Array(3 << RECENT_BITS);
    for (let row = 0; row < countries.length; row++) {
      const ipv4 = this.#plainIpv4At(addresses, row);
      const at = 3 * (Math.imul(ipv4, 0x9e3779b1) >>> 32 - RECENT_BITS);
      if (ipv4 >= 0 && recent[at] === (ipv4 | 0)) {
        countries[row] = recent[at + 1];
        cities[row] = recent[at + 2];
        continue;
      }
      const { country, city } = ipv4 >= 0 ? this.#placeOfIpv4(ipv4) : this.#placeOf(addresses.fieldAt(row));
      countries[row] = country;
      cities[row] = city;
      if (ipv4 < 0) continue;
      recent[at] = ipv4;
      recent[at + 1] = country;
      recent[at + 2] = city;
    }
    return { country: new DictionaryVector(countries, this.#names), city: new DictionaryVector(cities, this.#names) };
  }

  /** Returns -1 for anything else. */
  #plainIpv4At(addresses: Vector, row: number): number {
    if (addresses instanceof DictionaryVector) {
      const { text, starts, ends } = addresses.dictionary;
      const code = addresses.codes[row];
      if (starts[code] >= 0) return plainIpv4In(text.bytes, starts[code], ends[code]);
    }
    const text = addresses.fieldAt(row);
    const scratch = this.#scratch;
    scratch.clear();
    const isPlain = typeof text === "string" && text.length <= MAX_ADDRESS_CHARS && scratch.writeIfPlain(text);
    return isPlain ? plainIpv4In(scratch.bytes, 0, scratch.lengthBytes) : -1;
  }

  #placeOfIpv4(address: number): Place {
    if (!isPublicIpv4(address)) return this.#unknown;
    const { reader, tree } = this.#ipv4 ??= this.#databaseAt(this.paths[4]);
    const record = tree.recordOf(address);
    let place = this.#placeOfRecord.get(record);
    if (!place) this.#placeOfRecord.set(record, place = this.#placeIn(reader.get(ipv4Text(address))));
    return place;
  }

  #placeOf(text: unknown): Place {
    if (typeof text !== "string" || text.length > MAX_ADDRESS_CHARS) return this.#unknown;
    let place = this.#placeOfText.get(text);
    // A copy, since a string that was cut from a longer one keeps all of that in memory.
    if (!place) this.#placeOfText.set(structuredClone(text), place = this.#lookUp(text));
    return place;
  }

  #lookUp(text: string): Place {
    const address = publicAddressIn(text);
    if (!address) return this.#unknown;
    const { reader } = this.#databaseAt(this.paths[address.version]);
    // An IPv4 tree would answer for the first 32 bits of an IPv6 address.
    return address.version > reader.metadata.ipVersion ? this.#unknown : this.#placeIn(reader.get(address.text));
  }

  #placeIn(record: GeoRecord | null): Place {
    const city = typeof record?.city === "string" ? record.city : record?.city?.names?.en;
    return {
      country: this.#codeOf(record?.country_code ?? record?.country?.iso_code ?? ""),
      city: this.#codeOf(city ?? ""),
    };
  }

  #codeOf(name: string): number {
    let code = this.#codeOfName.get(name);
    if (code === undefined) this.#codeOfName.set(name, code = this.#names.addText(name));
    return code;
  }

  #databaseAt(path: string): Database {
    let database = this.#databases.get(path);
    if (database) return database;
    try {
      const file = readFileSync(path);
      const reader = new Reader<CityResponse>(file);
      this.#databases.set(path, database = { reader, tree: new Ipv4Tree(file, reader.metadata) });
      return database;
    } catch (error) {
      const cause = (error as { code?: string }).code?.startsWith("ERR_") === false
        ? messageOf(error)
        : "it is not one";
      throw new UserError(`Cannot read ${path} as an .mmdb file, which GEOIP_DATABASE must name: ${cause}.`);
    }
  }
}
