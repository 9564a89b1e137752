/** The general steps on real stages, a real Postgres, `batch` and `replay`. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { testOnBothLogs, uniqueName } from "../support/needs.ts";
import { Random } from "../support/random.ts";
import { jsonLines, parseLines, Sandbox } from "../support/sandbox.ts";
import { comparable, expectedTables } from "../support/toolkit.ts";

const START_MS = Date.UTC(2024, 0, 1, 18, 28);

/** Its sink fails at first, rejects the event 7, and appends the rest to a file. */
function writeModule(sandbox, name) {
  const text = `import { toolkitPipeline } from "${import.meta.resolve("../support/toolkit.ts")}";
    let calls = 0;
    export default toolkitPipeline("${name}", async (rows, { ids, reject }) => {
      if (calls++ === 0) throw new Error("not yet");
      rows.forEach((row, index) => row.id === 7 && reject(index, "unlucky"));
      const lines = rows.map(({ id }, index) => JSON.stringify([ids[index], id]) + "\\n");
      await Deno.writeTextFile("written.jsonl", lines.join(""), { append: true });
    });`;
  return ["--pipelines", sandbox.write(`${name}.ts`, text)];
}

function eventsOf(count) {
  const random = new Random(3);
  return Array.from({ length: count }, (_, id) => ({
    id,
    device: random.pick(["a", "b", "c", "d"]),
    value: random.between(-9, 9),
    at: START_MS + 400 * id + random.between(0, 4000),
  }));
}

/** Far enough on to close every window of the others. Tables are compared without it. */
const CLOSING = { id: 0, device: "closing", at: START_MS + 3 * 86_400_000 };

async function tablesOf(sandbox, name, tables) {
  const rowsOf = async (table) =>
    (await sandbox.rows(`table ${name}_${table}`)).filter((row) =>
      new Date(row.window_start ?? row.at) < CLOSING.at - 86_400_000
    );
  return Object.fromEntries(
    await Promise.all(tables.map(async (table) => [table, comparable(table, await rowsOf(table))])),
  );
}

test("batch gives every step's table", async () => {
  await using sandbox = new Sandbox();
  const [events, [, module]] = [eventsOf(600), writeModule(sandbox, "kit")];
  const files = [["kit", events.slice(300)], ["kit_b", events.slice(0, 300).reverse()]]
    .map(([source, own]) => `${source}=${sandbox.write(`${source}.jsonl`, jsonLines(own))}`);
  for (const [table, expected] of Object.entries(expectedTables(events))) {
    const rows = await sandbox.json(["batch", module, ...files, "--table", `kit_${table}`, "--format", "json"]);
    assert.deepEqual(comparable(table, rows), expected, table);
  }
});

testOnBothLogs([], "every step's table is right through kill -9, and replay mends late events", async (settings) => {
  await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARTITIONS: "2", TIDEMARK_QUIET_PERIOD: "1s" });
  const name = uniqueName("kit");
  const pipelines = writeModule(sandbox, name);
  const all = eventsOf(600);
  const [onTime, late] = [all.filter(({ id }) => id % 5 > 0), all.filter(({ id }) => id % 5 === 0)];
  const tables = Object.keys(expectedTables([]));
  const isAsFor = async (events, tables) => {
    const expected = expectedTables(events);
    assert.deepEqual(
      await tablesOf(sandbox, name, tables),
      Object.fromEntries(tables.map((table) => [table, expected[table]])),
    );
  };

  let running = await sandbox.start(pipelines);
  for (let first = 0; first < onTime.length; first += 20) {
    await sandbox.post(onTime.slice(first, first + 20), { source: first % 40 ? name : `${name}_b` });
    if (first !== 200) continue;
    await eventually(() => isAsFor(onTime.slice(0, 220), ["sessions"]));
    await running.says(/Waiting for the sink own: not yet/);
    await running.stop("SIGKILL");
    running = await sandbox.start(pipelines);
  }
  await sandbox.post(CLOSING, { source: name });
  await eventually(() => isAsFor(onTime, tables));

  await sandbox.post(late, { source: name });
  await eventually(() => isAsFor(all, ["hops", "days"]));
  const total = `select sum(n)::int as n from ${name}_sessions where device <> 'closing'`;
  await sandbox.hasRows(total, [{ n: all.length }]);
  await assert.rejects(isAsFor(all, ["sessions"]));
  const middle = new Date(all[300].at).toISOString();
  for (const range of [["--from", middle], ["--to", middle]]) {
    const { code, stderr } = await sandbox.run(["replay", name, ...pipelines, ...range]);
    assert.equal(code, 0, stderr);
    assert.deepEqual(await sandbox.rows(total), [{ n: all.length }]);
  }
  await isAsFor(all, tables);

  await eventually(async () => {
    const written = new Map(parseLines(Deno.readTextFileSync(`${sandbox.dir}/written.jsonl`)));
    assert.deepEqual([...written.values()].sort(), [...all, CLOSING].map(({ id }) => id).sort());
    const letters = await sandbox.json(["status", "--dead", "--json", ...pipelines]);
    assert.deepEqual(letters.map(({ reason }) => reason), ["the sink own rejected it: unlucky"]);
  });
  const [{ panels }] = await (await fetch(`${sandbox.dashboardUrl}/api/pages`)).json();
  for (const [index, { title }] of panels.entries()) {
    const answer = await fetch(
      `${sandbox.dashboardUrl}/api/pages/${name}/panels/${index}?from=2024-01-01&to=2024-01-02`,
    );
    assert((await answer.json()).rows.length > 0, title);
  }
});

test("replay leaves what follows a session until that has closed, and a column called weight gets its own chart", async () => {
  await using sandbox = new Sandbox();
  const pipelines = [
    "--pipelines",
    sandbox.write(
      "p.ts",
      `
    import { count, pipeline, postgresTable, session, source, sum, timestamp, tumbling, z } from "tidemark";
    export default pipeline("p", [
      source("s", { schema: z.object({ at: timestamp() }), time: "at", lateness: "0s" })
        .window(session("10m")).aggregate("sessions", { n: count() })
        .window(tumbling("1m")).aggregate("totals", { weight: sum("n") }).to(postgresTable("totals")),
    ]);`,
    ),
  ];
  const post = (...times) => sandbox.post(times.map((time) => ({ at: `2024-01-01T${time}Z` })), { source: "s" });
  const [total, replay] = [
    "select sum(weight)::int as n from totals",
    () => sandbox.run(["replay", "p", ...pipelines]),
  ];
  await sandbox.start(pipelines);
  await post("10:00", "10:01", "10:02", "10:15");
  await sandbox.hasRows(total, [{ n: 3 }]);
  await post("10:08");
  assert.match((await replay()).stderr, /totals from 2024-01-01T10:00:00.000Z on wait for a session/);
  assert.deepEqual(await sandbox.rows(total), [{ n: 3 }]);
  await post("12:00");
  await replay();
  assert.deepEqual(await sandbox.rows(total), [{ n: 5 }]);
  const chart = await (await fetch(`${sandbox.dashboardUrl}/api/pages/p/panels/0?from=2024-01-01&to=2024-01-02`))
    .json();
  assert.deepEqual(chart.rows.map(({ value }) => Number(value)), [5]);
});
