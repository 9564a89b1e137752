import assert from "node:assert/strict";
import { join } from "node:path";
import { planOf } from "../../process/plan/plan.ts";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { Brokers } from "../support/brokers.ts";
import { readCase } from "../support/cases.ts";
import { eventually } from "../support/eventually.ts";
import { duckdb, filesIn, lakeOf } from "../support/lake.ts";
import { logOf, readJsonTopic, records } from "../support/logs.ts";
import { sharedFile, testWith } from "../support/needs.ts";
import { Sandbox } from "../support/sandbox.ts";

const ALL = Array.from({ length: 23 }, (_, number) => `q${number}`);
const WITH_ANSWERS = ALL.filter((query) => !["q0", "q10", "q12"].includes(query));
const SOURCES = ["persons", "auctions", "bids"];
const SIDE_INPUT = sharedFile("cases/nexmark/side_input.csv");

const pathOf = (query) => join(PROJECT_DIR, "examples", "nexmark", `${query}.ts`);

/** Doubles agree to 12 digits, since the order of a sum or a product may differ. */
function assertRows(query, rows, expected = readCase(`nexmark/${query}`)) {
  const cellOf = (value) =>
    typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(12)) : value;
  const linesOf = (rows) =>
    rows.map((row) => JSON.stringify(Object.keys(expected[0]).map((name) => cellOf(row[name])))).sort();
  assert.deepEqual([query, ...linesOf(rows)], [query, ...linesOf(expected)]);
}

testWith(["shared"], "batch gives the right rows for every Nexmark query", async () => {
  await using sandbox = new Sandbox();
  const bids = readCase("nexmark/bids");
  for (const query of ALL) {
    const { default: pipeline } = await import(pathOf(query));
    const { sources, lookupTables } = planOf(pipeline);
    const files = sources.map(({ name }) => `${name}=${sharedFile(`cases/nexmark/${name}.jsonl`)}`);
    const lookups = lookupTables.map(({ name }) => `${name}=${SIDE_INPUT}`);
    const rows = await sandbox.json(["batch", pathOf(query), ...files, ...lookups, "--format", "json"]);
    if (query === "q12") assert.equal(rows.reduce((sum, row) => sum + row.bid_count, 0), bids.length);
    else assertRows(query, rows, WITH_ANSWERS.includes(query) ? undefined : bids);
  }
});

testWith(
  ["shared", "brokers", "minutes"],
  "every Nexmark query is right on Kafka, with three workers and a kill",
  async () => {
    await using brokers = new Brokers();
    await brokers.start();
    await using sandbox = new Sandbox({
      KAFKA_URL: brokers.url,
      TIDEMARK_PARTITIONS: "3",
      TIDEMARK_SESSION_TIMEOUT: "10s",
      TIDEMARK_QUIET_PERIOD: "1h",
      TIDEMARK_PARQUET_ROLL_AGE: "1s",
    });
    // The last has a source of its own under the same name, so it cannot share a process with the others.
    const groups = [ALL.filter((query) => query !== "q12"), ["q12"]].map((
      group,
    ) => ["--pipelines", group.map(pathOf).join()]);
    const [pipelines, ownPipelines] = groups;
    await sandbox.spawn(["sink", ...pipelines]).ready();
    assert.equal((await sandbox.run(["load", "side_input", SIDE_INPUT, ...pipelines])).code, 0);
    const workers = [0, 1, 2].map(() => sandbox.spawn(["process", ...pipelines, "--workers", "1"]));
    for (const stage of ["process", "sink"]) sandbox.spawn([stage, ...ownPipelines]);
    await using log = await logOf(sandbox);
    const send = (topic, events) =>
      Promise.all(
        [0, 1, 2].map((partition) =>
          log.append({ topic, partition, records: records(...events.filter((_, index) => index % 3 === partition)) })
        ),
      );
    const events = Object.fromEntries(SOURCES.map((source) => [source, readCase(`nexmark/${source}`)]));
    const half = (source) => Math.floor(events[source].length / 2);

    for (const source of SOURCES) await send(source, events[source].slice(0, half(source)));
    await eventually(async () => assert((await sandbox.rows("select from q19")).length > 0), 180_000);
    for (const source of SOURCES) await send(source, events[source].slice(half(source)));
    await workers[0].stop("SIGKILL");
    // These close every window. They are taken out of the rows again by their time and their ids.
    const later = {
      date_time: "2026-03-05T00:00:00.000Z",
      expires: "2026-03-05T00:00:00.000Z",
      id: -1,
      seller: -2,
      auction: -3,
    };
    for (const source of SOURCES) await send(source, Array(3).fill({ ...events[source][0], ...later }));
    const isOwn = (row) => row.auction !== later.auction && !(row.window_start > "2026-03-04");

    for (const query of WITH_ANSWERS) {
      await eventually(
        async () => assertRows(query, (await sandbox.rows(`select * from ${query}`)).filter(isOwn)),
        180_000,
      );
    }
    await eventually(async () => assertRows("q0", (await readJsonTopic(log, "q0")).filter(isOwn), events.bids));
    await sandbox.hasRows("select sum(bid_count)::int from q12", [{ sum: events.bids.length + 3 }]);
    await eventually(async () =>
      assertRows("q10", (await duckdb(`from ${filesIn(lakeOf(sandbox), "q10")}`)).filter(isOwn), events.bids)
    );
    assert.deepEqual(await sandbox.json(["status", "--dead", "--json", ...pipelines]), []);
  },
);
