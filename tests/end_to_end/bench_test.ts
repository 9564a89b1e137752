import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { tableFromArrays, tableToIPC, timestamp, utf8 } from "@uwdata/flechette";
import { Table, writeParquet } from "parquet-wasm/node";
import { ArchiveDigest, checkArchive } from "../../bench/archive.ts";
import { START_MS } from "../../bench/inputs/timeline.ts";
import { RightResults } from "../../bench/right_results.ts";
import { timingOf } from "../../bench/timing.ts";
import { CONFIG_PATH } from "../../runtime/system/paths.ts";
import { testWith } from "../support/needs.ts";
import { Sandbox } from "../support/sandbox.ts";

/** Gives the rows of the table under that title, each as an object by the table's heads. */
function tableIn(stdout, title) {
  const blocks = stdout.trim().split("\n\n");
  const index = blocks.findIndex((block) => title.test(block));
  assert(index >= 0, `There is no table ${title} in:\n${stdout}`);
  const [heads, , ...rows] = blocks[index + 1].split("\n").map((line) => line.slice(2, -2).split(" | "));
  return rows.map((cells) => Object.fromEntries(heads.map((head, column) => [head, cells[column]])));
}

function assertBetween(row, head, lowest, highest) {
  const figure = parseFloat(row[head].replaceAll(",", ""));
  assert(figure > lowest && figure < highest, `${head} is "${row[head]}"`);
}

testWith(
  ["brokers", "wrk"],
  "Tidemark's side of the benchmark runs at a tiny size, and its results are right",
  async () => {
    await using sandbox = new Sandbox();
    const flags = [
      "--events",
      "4000",
      "--runs",
      "1",
      "--seconds",
      "1",
      "--peers",
      "none",
      "--no-log",
      "--queries",
      "q0,q9,q19",
    ];
    const { code, stdout, stderr } = await sandbox.spawnProgram(Deno.execPath(), [
      "task",
      "--config",
      CONFIG_PATH,
      "bench",
      ...flags,
    ]).ended;
    assert.equal(code, 0, stderr);
    assert.match(stdout, /Tidemark runs with its defaults\.\nThe fields of hits are made up\./);
    assert.equal(stdout.match(/^\| --- /gm).length, 25);

    const [main] = tableIn(stdout, /^The main job, web_traffic: 1,200 events, .* all right/);
    assertBetween(main, "Events/s", 10, 1e6);
    assertBetween(main, "Peak MiB", 50, 2000);
    assertBetween(main, "Launch to first result, s", 0.1, 120);
    const [sizes] = tableIn(stdout, /^What else the main job takes/);
    assertBetween(sizes, "Source topic, bytes an event", 280, 360);
    assertBetween(sizes, "Parquet", 10, 280);

    const jobs = tableIn(stdout, /^The jobs from Kafka to Kafka/);
    assert.equal(jobs.length, 6);
    for (const job of jobs) assertBetween(job, "Tidemark's events/s", 10, 1e7);
    const queries = tableIn(stdout, /^Nexmark: 1,600 events, with all results right/);
    assert.equal(queries.length, 3);
    for (const query of queries) assertBetween(query, "Tidemark, events/s", 10, 1e7);
    const [tumbling, hopping] = tableIn(stdout, /^A hopping window of 60 slices/);
    assertBetween(tumbling, "Results", 1900, 2001);
    assertBetween(hopping, "Results", 60_000, 120_001);

    const [topics] = tableIn(stdout, /^The README's pipeline/);
    assertBetween(topics, "The events' JSON, kB/s", 70, 90);
    assertBetween(topics, "Internal topics, kB/s", 0, 1e5);
    const [disk] = tableIn(stdout, /^Written to disk/);
    assertBetween(disk, "Of that, Tidemark", 0, 1000);
    assertBetween(disk, "Postgres", 0, 1000);
  },
);

test("the benchmark refuses a wrong, a repeated and a missing result", () => {
  const right = new RightResults("The job", new Set(["a 1", "b 2"]));
  right.tickOff("a 1");
  assert.throws(() => right.tickOff("b 3"), /wrong result: b 3/);
  assert.throws(() => right.tickOff("a 1"), /repeated result: a 1/);
  assert.throws(() => right.checkNoneIsMissing(), /lacks 1 of 2 results, such as b 2/);
  right.tickOff("b 2");
  right.checkNoneIsMissing();
});

test("the benchmark refuses an archive with a wrong field, a repeated event or a wrong folder", async () => {
  const dir = await Deno.makeTempDir();
  const hit = {
    url: "/",
    referrer: "",
    user_agent: "a",
    host: "h",
    ip: "1.1.1.1",
    headers: "",
    country: "FR",
    city: "Nice",
  };
  const right = new ArchiveDigest();
  right.add(START_MS, Object.values(hit));
  const fileOf = (fields, hour = "00") => {
    const names = Object.keys(fields);
    const table = tableFromArrays(
      { ...Object.fromEntries(names.map((name) => [name, [fields[name]]])), event_time: [START_MS] },
      { types: { ...Object.fromEntries(names.map((name) => [name, utf8()])), event_time: timestamp() } },
    );
    const folder = join(dir, "date=2026-01-01", `hour=${hour}`);
    mkdirSync(folder, { recursive: true });
    const path = join(folder, `${crypto.randomUUID()}.parquet`);
    writeFileSync(path, writeParquet(Table.fromIPCStream(tableToIPC(table, { format: "stream" }))));
    return path;
  };
  try {
    checkArchive("It", [fileOf(hit)], right);
    assert.throws(() => checkArchive("It", [fileOf({ ...hit, city: "Lyon" })], right), /wrong fields/);
    assert.throws(() => checkArchive("It", [fileOf(hit), fileOf(hit)], right), /has 2 events, and should have 1/);
    assert.throws(() => checkArchive("It", [fileOf(hit, "01")], right), /has an event of the time/);
  } finally {
    await Deno.remove(dir, { recursive: true });
  }
});

test("a run is timed from its first read, and its later rates leave out the events before them", () => {
  const marks = [{ atMs: 7000, share: 0.2 }, { atMs: 9000, share: 0.5 }, { atMs: 11_000, share: 1 }];
  assert.deepEqual(timingOf(1000, { launchMs: 0, firstReadMs: 1000, marks }), {
    eventsPerSecond: 100,
    laterEventsPerSecond: 200,
    warmEventsPerSecond: 250,
    firstResultSeconds: 7,
    lastResultSeconds: 11,
  });
});
