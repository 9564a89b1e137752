import assert from "node:assert/strict";
import { test } from "node:test";
import { readEvent } from "../../process/decode/event.ts";
import { planOf } from "../../process/plan/plan.ts";
import { toBytes } from "../../support/text.ts";
import pipeline from "./pipeline.ts";
import { nearestListed, postcodeOf } from "./postcodes.ts";

const [{ node: source }] = planOf(pipeline).sources;
const read = (station) => readEvent(source, toBytes(JSON.stringify(station)), 5000);

test("each operator's way of splitting its bikes is read", () => {
  const typed = (...types) => ({
    vehicle_types_available: types.map(([vehicle_type_id, count, propulsion_type]) => ({
      vehicle_type_id,
      count,
      propulsion_type,
    })),
  });
  for (
    const split of [
      { num_bikes_available: 5, num_bikes_available_types: [{ mechanical: 3 }, { ebike: 2 }] },
      { num_bikes_available: "5", num_bikes_available_types: { mechanical: "3", ebike: 2 } },
      { num_bikes_available: 5, num_bikes_available_types: { electric: 2, smart: 1, classic: 2 } },
      { num_bikes_available_types: { non_electric: 3, electric: 2 } },
      { num_bikes_available: 5, ...typed(["ICONIC", 3], ["BOOST", 2]) },
      { num_bikes_available: 5, num_ebikes_available: 2, ...typed(["1", 3], ["2", 2]) },
      { num_vehicles_available: 5, ...typed([1, 3, "human"], [2, 1, "electric_assist"], [3, 1, "electric"]) },
      {
        num_bikes_available: 5,
        ...typed(["Blue:CityBike", 2], ["blue_bike", 1], ["ebicycle_paris", 1], ["E-Bike", 1]),
      },
    ]
  ) {
    const { bikes_available, mechanical_bikes, electric_bikes } = read({ station_id: 1, ...split });
    assert.deepEqual([bikes_available, mechanical_bikes, electric_bikes], [5, 3, 2], JSON.stringify(split));
  }
  assert.equal(read({ station_id: 1, num_bikes_available: 5 }).mechanical_bikes, 5);
});

test("ids, flags, names and times come in several spellings", () => {
  const station = { station_id: 19179944124, stationCode: "01001", num_bikes_available: 0, last_reported: 1 };
  const { system, station_id, station_code, polled_at, is_renting, name } = read(station);
  assert.deepEqual([system, station_id, station_code, polled_at, is_renting, name], [
    "velib",
    "19179944124",
    "1001",
    5000,
    null,
    null,
  ]);
  for (const [flag, value] of [[1, true], [0, false], [true, true], ["false", false], ["perhaps", null]]) {
    assert.equal(read({ ...station, is_renting: flag }).is_renting, value);
  }
  const newer = read({
    ...station,
    name: [{ text: "Gare", language: "fr" }],
    lat: "48.5",
    lon: 999,
    polled_at: "1970-01-01T01:00:02+01:00",
  });
  assert.deepEqual([newer.name, newer.lat, newer.lon, newer.polled_at], ["Gare", 48.5, null, 2000]);
});

test("a station without an id or a count is not taken for an empty one", () => {
  assert.equal(read({ num_bikes_available: 1 }).reason, "station_id is required");
  assert.equal(read({ station_id: 1 }).reason, "num_bikes_available is required");
  for (const count of [-1, 1.5, "many", ""]) {
    assert.match(read({ station_id: 1, num_bikes_available: count }).reason, /^num_bikes_available/);
  }
});

test("only a Vélib' station gets a postcode: its own, or its neighbour's within a kilometre", () => {
  const listed = [{ postcode: "75001", lat: 48.86, lon: 2.34 }, { postcode: "75002", lat: 48.86, lon: 2.35 }, {
    postcode: "nowhere",
  }];
  const at = (lat, lon, system = "velib") => ({ system, lat, lon });
  const stations = [
    at(48.86, 2.346),
    at(48.8689, 2.34),
    at(48.8691, 2.34),
    at(48.86, 2.3635),
    at(null, null),
    at(48.86, 2.34, ""),
  ];
  assert.deepEqual(stations.map((station) => nearestListed(station, listed)?.postcode), [
    "75002",
    "75001",
    undefined,
    "75002",
    undefined,
    undefined,
  ]);
  assert.deepEqual(
    [at(null, null), at(43.3, 5.4), at(48.86, 2.34, "other")].map((station) => postcodeOf(station, listed[0])),
    ["75001", "", ""],
  );
});
