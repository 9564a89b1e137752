import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { test } from "node:test";
import { testOnEachLog } from "../support/brokers.ts";
import { eventually } from "../support/eventually.ts";
import { serveFeeds, statusFeed, velibStation } from "../support/feed_server.ts";
import { logOf, readJsonTopic } from "../support/logs.ts";
import { sharedFile, testWith } from "../support/needs.ts";
import { jsonLines, parseLines, Sandbox } from "../support/sandbox.ts";

const COLUMNS = [
  "timestamp",
  "postcode",
  "total_bikes_available",
  "total_mechanical_bikes",
  "total_electric_bikes",
  "stations",
];
const SELECT = `select ${COLUMNS.join(", ")} from velib_by_postcode order by 1, 2`;
const START_SECONDS = Date.UTC(2025, 0, 1) / 1000;

const readText = (path) => Deno.readTextFileSync(sharedFile(path));
const expectedRows = () => parseLines(readText("cases/velib/velib_by_postcode.jsonl"));
const narrow = (rows) => rows.map((row) => Object.fromEntries(COLUMNS.map((name) => [name, row[name]])));
const batch = (sandbox, table, args, settings) =>
  sandbox.json(["batch", "velib", ...args, "--table", table, "--format", "json"], settings);
const total = (rows, name) => rows.reduce((sum, row) => sum + row[name], 0);

/** Serves a recorded system. Its gbfs.json names other hosts, so each of those is turned into a path here. */
function serveRecorded() {
  return serveFeeds((path) => {
    const file = sharedFile(`data${path}`);
    if (!existsSync(file)) return;
    const feedUrl = (_, name) => `"${new URL(name.replaceAll("-", "_"), `http://x${path}`).pathname}.json"`;
    return new Response(Deno.readTextFileSync(file).replace(/"https:[^"]*\/([\w-]+)"/g, feedUrl));
  });
}

async function pollOnce(sandbox, feed, ...flags) {
  const { code, stderr } = await sandbox.run(["poll", "--once", "--feed", feed, ...flags]);
  assert.equal(code, 0, stderr);
}

testWith(["shared"], "batch gives the right rows for a recorded feed, once or twice", async () => {
  await using sandbox = new Sandbox();
  const feed = sharedFile("data/velib/2025-10/station_status.json");
  assert.deepEqual(narrow(await batch(sandbox, "velib_by_postcode", [feed])), expectedRows());
  assert.deepEqual(narrow(await batch(sandbox, "velib_by_postcode", [feed, feed])), expectedRows());
});

testOnEachLog(["shared"], "polling and sending one feed, on time and late, gives its rows once", async (settings) => {
  await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARQUET_ROLL_AGE: "1s" });
  using server = serveRecorded();
  await sandbox.start();
  const feed = `${server.url}/velib/2025-10/station_status.json`;
  await Promise.all([pollOnce(sandbox, feed), pollOnce(sandbox, feed)]);
  await sandbox.hasRows(SELECT, expectedRows());
  await sandbox.hasRows(
    "select station_id, name, postcode, mechanical_bikes, electric_bikes, docks_available, is_renting, lat, polled_at from velib_stations where station_code = '40001'",
    [{
      station_id: "19179944124",
      name: "Hôpital Mondor",
      postcode: "94000",
      mechanical_bikes: 12,
      electric_bikes: 8,
      docks_available: 7,
      is_renting: true,
      lat: 48.798922410229,
      polled_at: "2025-10-18T09:09:16.000Z",
    }],
  );

  await sandbox.post({ station_id: "today", num_bikes_available: 1 }, { source: "velib" });
  await using log = await logOf(sandbox);
  const published = async () =>
    narrow(await readJsonTopic(log, "velib-projet-final-data")).sort((a, b) => a.postcode - b.postcode);
  await eventually(async () => assert.deepEqual(await published(), expectedRows()));

  await sandbox.run(["send", "velib", sharedFile("data/velib/2025-10/station_status.json")]);
  await eventually(async () => {
    const rows = await sandbox.json(["status", "--json", "--pipelines", "velib"]);
    assert(rows[0].events === 3 * 1495 + 1 && rows.every((row) => row.lag === 0));
  });
  assert.deepEqual((await sandbox.rows(SELECT)).slice(0, -1), expectedRows());
  assert.deepEqual(await sandbox.rows("select count(*) from velib_stations"), [{ count: 1496 }]);
});

testWith(["minutes"], "two stations polled 300 times give their level in every row", async () => {
  await using sandbox = new Sandbox();
  const stations = [velibStation(16107, 1, 0), velibStation(32017, 9, 10), velibStation(1001, 5, 5)];
  using server = serveFeeds((path, earlier) =>
    path === "/station_status.json"
      ? Response.json(statusFeed(START_SECONDS + Math.min(earlier, 299) * 20, stations))
      : undefined
  );
  await sandbox.start([
    "--poll",
    "--feed",
    `${server.url}/station_status.json`,
    "--every",
    "5ms",
    "--stations",
    "16107,32017",
  ]);
  const rowsOf = (minute) =>
    [["75016", 1, 1, 0], ["93200", 19, 9, 10]].map((values) =>
      Object.fromEntries(
        [new Date((START_SECONDS + minute * 60) * 1000).toISOString(), ...values, 1].map((
          value,
          index,
        ) => [COLUMNS[index], value]),
      )
    );
  await sandbox.hasRows(SELECT, Array.from({ length: 100 }, (_, minute) => rowsOf(minute)).flat());
});

test("a late poll amends its minute by each station's latest, never overwrites a newer state, and survives a replay", async () => {
  await using sandbox = new Sandbox();
  await sandbox.start();
  const post = (second, ...stations) =>
    sandbox.post(stations.map((station) => ({ ...station, polled_at: START_SECONDS + second })), { source: "velib" });
  const firstMinute =
    "select total_bikes_available as bikes, stations, is_closed from velib_by_postcode where timestamp = '2025-01-01Z'";
  const states = "select station_code as code, bikes_available as bikes from velib_stations order by 1";
  await post(30, velibStation(1001, 5, 0), velibStation(1002, 7, 0));
  await post(600, velibStation(1001, 1, 0));
  await sandbox.hasRows(firstMinute, [{ bikes: 12, stations: 2, is_closed: true }]);
  await post(10, velibStation(1001, 50, 0), velibStation(1002, 70, 0), velibStation(1003, 2, 0));
  await post(40, velibStation(1001, 6, 0));
  const check = async () => {
    await sandbox.hasRows(firstMinute, [{ bikes: 15, stations: 3, is_closed: true }]);
    await sandbox.hasRows(states, [{ code: "1001", bikes: 1 }, { code: "1002", bikes: 7 }, { code: "1003", bikes: 2 }]);
  };
  await check();

  await sandbox.rows("update velib_stations set bikes_available = 99; delete from velib_by_postcode where is_closed");
  assert.equal((await sandbox.run(["replay", "velib", "--to", "2025-01-01T00:05"])).code, 0);
  assert.deepEqual((await sandbox.rows(states)).map((row) => row.bikes), [99, 7, 2]);
  assert.equal((await sandbox.run(["replay", "velib"])).code, 0);
  await check();
});

testWith(
  ["minutes", "shared"],
  "the nine recorded polls give, for each minute, the totals of its last file",
  async () => {
    await using sandbox = new Sandbox();
    await sandbox.start();
    const dir = "data/velib/series-2024-11-05";
    const expected = new Map();
    const files = readdirSync(sharedFile(dir)).filter((name) => name.endsWith(".jsonl")).sort();
    assert.equal(files.length, 9);
    for (const name of files) {
      const [, day, hour, minute, second] = /_([\d-]+)_(\d\d)-(\d\d)-(\d\d)/.exec(name);
      await sandbox.run([
        "send",
        "velib",
        sharedFile(`${dir}/${name}`),
        "--set",
        `polled_at=${day}T${hour}:${minute}:${second}Z`,
      ]);
      const stations = parseLines(readText(`${dir}/${name}`));
      const electric = total(stations.map((station) => station.num_bikes_available_types[1]), "ebike");
      expected.set(minute, { bikes: total(stations, "num_bikes_available"), electric, stations: stations.length });
    }
    await sandbox.hasRows(
      `select sum(total_bikes_available)::int as bikes, sum(total_electric_bikes)::int as electric, sum(stations)::int as stations
     from velib_by_postcode group by timestamp order by timestamp`,
      [...expected.values()],
    );
  },
);

testWith(["shared"], "other GBFS systems give their totals and no Paris postcode, polled or from files", async () => {
  await using sandbox = new Sandbox();
  using server = serveRecorded();
  await sandbox.start();
  const oslo = JSON.parse(readText("data/gbfs/oslo-2022/station_status.json")).data.stations;
  const osloBikes = total(oslo, "num_bikes_available");
  const systems = [
    ["official-v3.0", "gbfs.json", ["2019-07-04T13:33:00.000Z", "", 0, 0, 0, 1]],
    ["oslo-2022", "station_status.json", ["2022-10-23T19:03:00.000Z", "", osloBikes, osloBikes, 0, oslo.length]],
    ["official-v2.3", "gbfs.json", ["2025-07-02T06:21:00.000Z", "", 7, 4, 3, 2]],
  ];
  const expected = systems.map(([, , values]) =>
    Object.fromEntries(values.map((value, index) => [COLUMNS[index], value]))
  );
  for (const [system, entry] of systems) await pollOnce(sandbox, `${server.url}/gbfs/${system}/${entry}`);
  await sandbox.hasRows(SELECT, expected);
  await sandbox.hasRows("select name from velib_stations where name in ('2 ROUES', 'Cool bikes', 'Huk 2') order by 1", [
    { name: "2 ROUES" },
    { name: "Cool bikes" },
    { name: "Huk 2" },
  ]);
  assert.deepEqual(
    narrow(
      await batch(
        sandbox,
        "velib_by_postcode",
        systems.map(([system]) => sharedFile(`data/gbfs/${system}/station_status.json`)),
      ),
    ),
    expected,
  );
});

test("an unreadable station is a dead letter, a bad feed fails a single poll, and plain start calls nobody", async () => {
  await using sandbox = new Sandbox();
  const stations = [velibStation(16107, 1, 0), { station_id: 2, num_bikes_available: "?" }, null, {
    station_id: "16107",
    num_bikes_available: 4,
  }];
  using server = serveFeeds((path) =>
    path === "/feed" ? Response.json(statusFeed(START_SECONDS, stations)) : new Response("<html>")
  );
  assert.match((await sandbox.run(["start", "--feed", server.url])).stderr, /need --poll/);
  await sandbox.start();
  assert.deepEqual(server.requests, []);
  await pollOnce(sandbox, `${server.url}/feed`);
  await pollOnce(sandbox, `${server.url}/feed`, "--stations", "16107", "--system", "elsewhere");
  await sandbox.hasRows("select postcode, total_bikes_available as bikes from velib_by_postcode order by 1", [{
    postcode: "",
    bikes: 9,
  }, { postcode: "75016", bikes: 1 }]);
  assert.equal((await sandbox.json(["status", "--dead", "--json"])).length, 2);

  for (
    const [args, message] of [[[`${server.url}/page`], /HTML page/], [
      [`${server.url}/feed`, "--stations", "7"],
      /has no station 7/,
    ]]
  ) {
    const { code, stderr } = await sandbox.run(["poll", "--once", "--feed", ...args]);
    assert.equal(code, 1);
    assert.match(stderr, message);
  }
});

test("a setting replaces the postcodes, as a spreadsheet saves them", async () => {
  await using sandbox = new Sandbox();
  const readings = sandbox.write(
    "a.jsonl",
    jsonLines([velibStation(7, 1, 0), { ...velibStation(8, 2, 0), lat: 48.501, lon: 2.5 }, velibStation(16107, 4, 0)]),
  );
  const own = sandbox.write(
    "own.csv",
    "\ufeffMy stations\r\nStation Code;Postcode;Lat;Lon\r\n\r\n007,0;75 099;48,5;2,5\r\n;;;\r\n",
  );
  for (const [args, settings] of [[[readings], { VELIB_POSTCODES: own }], [[readings, `station_postcodes=${own}`]]]) {
    const rows = await batch(sandbox, "velib_by_postcode", args, settings);
    assert.deepEqual(rows.map((row) => [row.postcode, row.total_bikes_available]), [["", 4], ["75099", 3]]);
  }
  const { code, stderr } = await sandbox.run(["process"], {
    VELIB_POSTCODES: sandbox.write("bad.csv", "station_code,postcode\n1,75001\n2,\n"),
  });
  assert.equal(code, 1);
  assert.match(stderr, /bad.csv as the lookup table station_postcodes: line 3: postcode is required/);
});

test("a generated day says that it is made up, and moves bikes to the centre for the working hours", async () => {
  await using sandbox = new Sandbox();
  const { stdout, stderr } = await sandbox.run([
    "generate",
    "velib",
    "--history",
    "1d",
    "--rate",
    "1",
    "--count",
    "86400",
    "--print",
  ]);
  assert.match(stderr, /made up/);
  const rows = await batch(sandbox, "velib_by_postcode", [sandbox.write("day.jsonl", stdout)]);
  assert.deepEqual([total(rows, "stations"), rows.some((row) => row.postcode === "")], [86_400, false]);
  const bikesAStation = (hours) => {
    const central = rows.filter((row) =>
      row.postcode === "75002" && hours.includes(new Date(row.timestamp).getUTCHours())
    );
    return total(central, "total_bikes_available") / total(central, "stations");
  };
  assert(bikesAStation([10, 11, 12, 13]) > 1.5 * bikesAStation([0, 1, 2, 3]));
});

testOnEachLog(
  [],
  "a station that two polls give different postcodes counts once, also late and replayed",
  async (settings) => {
    await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARTITIONS: "4", TIDEMARK_QUIET_PERIOD: "1s" });
    await sandbox.start(["--pipelines", "velib"]);
    const sent = [];
    const poll = (second, ...stations) => {
      const events = stations.map((station) => ({ ...station, polled_at: START_SECONDS + second }));
      sent.push(...events);
      return sandbox.post(events, { source: "velib" });
    };
    const listed = { station_id: 1, stationCode: "16107", num_bikes_available: 1 };
    const unlisted = (bikes) => ({ station_id: 2, stationCode: "99999", num_bikes_available: bikes });
    const located = (bikes) => ({ ...unlisted(bikes), lat: 48.866, lon: 2.2757 });
    const figures = (rows) => rows.map((row) => [row.postcode, row.total_bikes_available, row.stations]);
    const firstMinute = "select * from velib_by_postcode where timestamp = '2025-01-01Z' order by postcode";
    const tableIs = (rows) => eventually(async () => assert.deepEqual(figures(await sandbox.rows(firstMinute)), rows));

    await poll(10, listed, unlisted(10));
    await tableIs([["", 10, 1], ["75016", 1, 1]]);
    await poll(20, located(20));
    await tableIs([["75016", 21, 2]]);
    await poll(200, listed);
    await using log = await logOf(sandbox);
    await eventually(async () =>
      assert.deepEqual(figures(await readJsonTopic(log, "velib-projet-final-data")), [["75016", 21, 2]])
    );
    await poll(30, unlisted(30));
    const last = [["", 30, 1], ["75016", 1, 1]];
    await tableIs(last);

    await sandbox.rows("update velib_by_postcode set stations = 9 where is_closed");
    assert.equal((await sandbox.run(["replay", "velib"])).code, 0);
    await tableIs(last);
    const rows = await batch(sandbox, "velib_by_postcode", [sandbox.write("all.jsonl", jsonLines(sent))]);
    assert.deepEqual(figures(rows.slice(0, -1)), last);
  },
);
