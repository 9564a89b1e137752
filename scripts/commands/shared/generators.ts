/** The made-up data of the built-in pipelines. */
import { postcodes } from "../../../pipelines/velib/postcodes.ts";
import type { LookupTable } from "../../../process/api/lookup_table.ts";
import type { EventGenerator } from "../../../producers/generators/generator.ts";
import { sensorFleet } from "../../../producers/generators/sensors.ts";
import { shopClicks, shopProducts, shopPurchases, shopUsers } from "../../../producers/generators/shop.ts";
import { velibStations } from "../../../producers/generators/velib.ts";
import { webTraffic } from "../../../producers/generators/web_traffic.ts";
import { fileLookup } from "../../../runtime/files/lookup_files.ts";

interface Generating {
  readonly generate: EventGenerator;
  readonly ratePerSecond: number;
}

/** By source, each with its usual rate. That of `velib` is a reading of each station a minute. */
export const GENERATORS: Record<string, () => Generating | Promise<Generating>> = {
  web_traffic: () => ({ generate: webTraffic(Math.random), ratePerSecond: 100 }),
  async velib() {
    const sites = (await fileLookup(postcodes as unknown as LookupTable)).entries.map((entry) => ({
      code: String(entry.station_code),
      lat: Number(entry.lat ?? 48.86),
      lon: Number(entry.lon ?? 2.35),
    }));
    return { generate: velibStations(sites, Math.random), ratePerSecond: sites.length / 60 };
  },
  sensors: () => ({ generate: sensorFleet(Math.random), ratePerSecond: 50 }),
  clicks: () => ({ generate: shopClicks(Math.random), ratePerSecond: 20 }),
  purchases: () => ({ generate: shopPurchases(Math.random), ratePerSecond: 2 }),
};

/** By lookup table: the rows that those events refer to. */
export const MADE_UP_TABLES: Record<string, () => Record<string, string>[]> = {
  users: shopUsers,
  products: shopProducts,
};
