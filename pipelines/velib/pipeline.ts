import { count, parquet, pipeline, postgresTable, sum, topic, tumbling, z } from "../../mod.ts";
import { velibPage } from "./page.ts";
import { nearestListed, postcodeOf, postcodes } from "./postcodes.ts";
import { Reading, readings } from "./source.ts";

const located = readings
  .lookup(postcodes, { by: "station_code", as: "listed", otherwise: nearestListed })
  .map(
    Reading.extend({ postcode: z.string() }),
    (reading) => ({ ...reading, postcode: postcodeOf(reading, reading.listed) }),
  );

export default pipeline("velib", [
  // Bikes are a level and not a flow, so each station counts once a minute however often it is polled, and
  // whichever postcodes the polls give it.
  located.window(tumbling("1m"), { startColumn: "timestamp" })
    .groupBy("postcode")
    .latestAcrossGroupsBy("system", "station_id")
    .aggregate("bikes_by_postcode", {
      total_bikes_available: sum("bikes_available"),
      total_mechanical_bikes: sum("mechanical_bikes"),
      total_electric_bikes: sum("electric_bikes"),
      stations: count(),
    })
    .to(postgresTable("velib_by_postcode"), topic("velib-projet-final-data")),

  located.latest("stations", { by: ["system", "station_id"] }).to(postgresTable("velib_stations")),

  located.to(parquet("velib")),
  velibPage,
]);
