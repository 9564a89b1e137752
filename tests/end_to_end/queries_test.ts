import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { logOf } from "../support/logs.ts";
import { testWith } from "../support/needs.ts";
import { assertAnswers, CURRENT, QUERIES, randomReadings } from "../support/queries.ts";
import { Random } from "../support/random.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";

const FROM_MS = Date.UTC(2024, 0, 1);

function writeModule(sandbox, queries) {
  const text = `import { queriesPipeline } from "${import.meta.resolve("../support/queries.ts")}";
    export default queriesPipeline("asked", ${JSON.stringify(queries)});`;
  return ["--pipelines", sandbox.write("asked.ts", text)];
}

async function send(sandbox, all, some) {
  for (const [side, source] of ["asked_a", "asked_b"].entries()) {
    assert.equal((await sandbox.post(some[side], { source })).body.accepted, some[side].length);
    all[side].push(...some[side]);
  }
}

function hasAnswers(sandbox, queries, events) {
  return eventually(async () => {
    for (const query of queries) {
      assertAnswers(query, await sandbox.rows(`select * from q_${query}`), events);
    }
  });
}

testWith(["minutes"], "batch gives every kind of query's rows, with its state on disk", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_STATE_LIMIT_MB: "1" });
  const events = randomReadings(new Random(1), 3000, { fromMs: FROM_MS, disorderMs: 100_000 });
  const files = ["asked_a", "asked_b"].map((source, side) =>
    `${source}=${sandbox.write(`${source}.jsonl`, jsonLines(events[side]))}`
  );
  for (const query of Object.keys(QUERIES)) {
    const [, module] = writeModule(
      sandbox,
      [query, "totals", "busiest"].filter((name, at, all) => all.indexOf(name) === at),
    );
    assertAnswers(
      query,
      await sandbox.json(["batch", module, ...files, "--table", `q_${query}`, "--format", "json"]),
      events,
    );
  }
});

testWith(
  ["minutes"],
  "replay mends every kind of query after late events, and each goes on from there after a rescaling",
  async () => {
    await using sandbox = new Sandbox();
    const queries = Object.keys(QUERIES);
    const pipelines = writeModule(sandbox, queries);
    const running = await sandbox.start(pipelines);
    const random = new Random(2);
    const events = [[], []];
    const closing = (id, at) => [0, 1].map((side) => [{ id: id + side, device: `last ${id + side}`, at }]);
    const hasAllAnswers = async (id, at) => {
      await send(sandbox, events, closing(id, at));
      await hasAnswers(sandbox, Object.keys(CURRENT), events);
      const earlier = events.map((side) => side.slice(0, -1));
      return () => hasAnswers(sandbox, queries.filter((query) => !(query in CURRENT)), earlier);
    };
    await send(sandbox, events, randomReadings(random, 300, { fromMs: FROM_MS, disorderMs: 60_000 }));
    const checkFirst = await hasAllAnswers(1e6, FROM_MS + 600_000);
    await sandbox.rows("update q_totals set n = 0; delete from q_odd; delete from q_busiest where rank = 1");
    const replay = await sandbox.run(["replay", "asked", ...pipelines]);
    assert.equal(replay.code, 0, replay.stderr);
    await checkFirst();
    await hasAnswers(sandbox, Object.keys(CURRENT), events);

    const rescale = await sandbox.run(["rescale", "asked", "--tasks", "3", ...pipelines]);
    assert.equal(rescale.code, 0, rescale.stderr);
    const later = randomReadings(random, 300, { fromMs: FROM_MS + 1_200_000, disorderMs: 1000, fromId: 2e6 });
    await send(sandbox, events, later);
    const checkSecond = await hasAllAnswers(3e6, FROM_MS + 1_800_000);
    await checkSecond();
    assert.doesNotMatch(running.stderr, / {4}at /);
  },
);

test("replay gives a new updating step its past, and leaves a total alone once the log has lost some of that", async () => {
  await using sandbox = new Sandbox();
  const random = new Random(3);
  const events = [[], []];
  const before = await sandbox.start(writeModule(sandbox, ["once"]));
  await send(sandbox, events, randomReadings(random, 100, { fromMs: FROM_MS, disorderMs: 0 }));
  await hasAnswers(sandbox, ["once"], events);
  await before.stop();

  const queries = ["histogram", "busiest", "odd"];
  const pipelines = writeModule(sandbox, queries);
  await sandbox.start(pipelines);
  const replay = (...flags) => sandbox.run(["replay", "asked", ...pipelines, ...flags]);
  assert.equal((await replay()).code, 0);
  await hasAnswers(sandbox, queries, events);
  await send(sandbox, events, randomReadings(random, 100, { fromMs: FROM_MS, disorderMs: 0, fromId: 1000 }));
  await send(
    sandbox,
    events,
    randomReadings(random, 100, { fromMs: FROM_MS + 7_200_000, disorderMs: 0, fromId: 2000 }),
  );
  await hasAnswers(sandbox, queries, events);

  await using log = await logOf(sandbox);
  await log.trim({ topic: "asked_a", partition: 0 }, 50);
  await sandbox.rows("delete from q_odd where minute >= '2024-01-01 02:00Z'");
  const { code, stderr } = await replay("--from", "2024-01-01T01:30:00Z");
  assert.equal(code, 0, stderr);
  assert.match(stderr, /q_histogram is over all time.*It is left as it is/);
  await send(sandbox, events, randomReadings(random, 20, { fromMs: FROM_MS, disorderMs: 0, fromId: 3000 }));
  await hasAnswers(sandbox, queries, events);
  assert.deepEqual(await sandbox.json(["status", "--dead", "--json", ...pipelines]), []);
});

test("envelopes are opened by the collector, send and batch, and dedupe reports the events that it cannot judge", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_QUIET_PERIOD: "1s" });
  const module = sandbox.write(
    "wrapped.ts",
    `import { pipeline, postgresTable, source, timestamp, z } from "tidemark";
    const schema = z.object({ id: z.int64(), at: timestamp() });
    export default pipeline("wrapped", [
      source("wrapped", { schema, time: "at", lateness: "0s", envelope: "batch" })
        .dedupe("once", { by: ["id"], within: "1s" }).to(postgresTable("kept")),
    ]);`,
  );
  const pipelines = ["--pipelines", module];
  const padded = (id, at) => `{"id": ${id}, "at": "${at}", "note": "${"x".repeat(200_000)}"}`;
  const text = `{\n  "batch": [\n${padded("9007199254740993", "2024-01-01")}, {"id": "x"}, ${
    padded(2, "2024-01-02")
  }\n]}\n`;
  const file = sandbox.write("events.json", text + text);
  assert.match(
    (await sandbox.run(["batch", module, file, "--format", "csv"])).stdout,
    /^id,at\n2,.*\n9007199254740993,.*\n$/,
  );

  const running = await sandbox.start(pipelines);
  const { body } = await sandbox.post(text, { source: "wrapped" });
  assert.deepEqual([body.accepted, body.errors.map(({ line }) => line)], [2, [2]]);
  await sandbox.hasRows("select id::text from kept", [{ id: "9007199254740993" }]);
  assert.match((await sandbox.run(["send", "wrapped", file, ...pipelines])).stderr, /4 accepted, 2 rejected/);
  await running.says(/Late events have passed the step once of wrapped.*cannot tell whether they are repeats/);
  const status = await sandbox.json(["status", "--json", ...pipelines]);
  assert.equal(status.find(({ name }) => name === "once").late, 1);
});
