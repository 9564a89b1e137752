/** Long integers, optional fields and running totals, from files and requests to a real Postgres and Parquet. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { duckdb, filesIn, lakeOf } from "../support/lake.ts";
import { testOnBothLogs, uniqueName } from "../support/needs.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";

const AT = "2026-01-01T00:00:00Z";
const LONG = 9007199254740993n;

function writeModule(sandbox, name, fields, outputs, sourceName = name) {
  const text = `import * as t from "tidemark";
    const { z } = t;
    const events = t.source("${sourceName}", { schema: z.object({ ${fields} }), time: "at", lateness: "0s" });
    export default t.pipeline("${name}", [${outputs}]);`;
  return ["--pipelines", sandbox.write(`${name}.ts`, text)];
}

const countingBy = (name, key, more = "") =>
  `events.window(t.tumbling("1m")).groupBy("${key}").aggregate("a", { n: t.count(), ${more} }).to(t.postgresTable("${name}"))`;

testOnBothLogs(
  [],
  "long integers keep their digits in tables, corrections, Parquet and resent letters",
  async (settings) => {
    await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARQUET_ROLL_AGE: "200ms", TIDEMARK_QUIET_PERIOD: "1s" });
    const name = uniqueName("ids");
    const declare = (id) =>
      writeModule(
        sandbox,
        name,
        `id: ${id}, amount: z.int(), huge: z.bigint().optional(), extra: z.unknown().optional(), at: t.timestamp().optional()`,
        [
          countingBy(name, "id", `total: t.sum("amount"), top: t.max("huge"), edge: t.last("id")`),
          `events.to(t.postgresTable("${name}_events"), t.parquet("ids"))`,
        ],
      );
    const event = (id, at = `,"at":"${AT}"`) =>
      `{"id":${id},"amount":${Number.MAX_SAFE_INTEGER},"huge":${10n ** 30n + 1n},"extra":[${LONG}]${at}}\n`;

    const first = await sandbox.start(declare("z.int()"));
    assert.equal((await sandbox.post(event(LONG, ""), { source: name })).body.rejected, 1);
    await first.stop();
    const pipelines = declare("z.int64()");
    await sandbox.start(pipelines);
    await sandbox.post(event(LONG - 1n) + event(LONG).repeat(2), { source: name });
    assert.equal((await sandbox.json(["status", "--resend", "--json", ...pipelines]))[0].resent, 1);
    const rows = `select id::text, n, total::text, top::text, edge::text from ${name} where window_start = '${AT}'`;
    await sandbox.hasRows(`select count(*) from (${rows} and is_closed) closed`, [{ count: 2 }]);
    const csv = `id,amount,at\n"${LONG.toLocaleString("en-US")}",1,${AT}\n`;
    assert.equal((await sandbox.run(["send", name, sandbox.write("late.csv", csv)])).code, 0);

    const [max, top] = [BigInt(Number.MAX_SAFE_INTEGER), String(10n ** 30n + 1n)];
    await sandbox.hasRows(`${rows} order by 1`, [
      { id: `${LONG - 1n}`, n: 1, total: `${max}`, top, edge: `${LONG - 1n}` },
      { id: `${LONG}`, n: 3, total: `${2n * max + 1n}`, top, edge: `${LONG}` },
    ]);
    const summary = (from) =>
      `select id::text as id, count(*) as n, max(huge)::text as huge, max(extra::text) as extra from ${from} group by 1 order by 1`;
    const expected = [[LONG - 1n, 1], [LONG, 4]].map(([id, n]) => ({ id: `${id}`, n, huge: top, extra: `[${LONG}]` }));
    await sandbox.hasRows(summary(`${name}_events`), expected);
    await eventually(async () => assert.deepEqual(await duckdb(summary(filesIn(lakeOf(sandbox), "ids"))), expected));
  },
);

test("batch keeps 800 long ids apart, from JSON and from CSV", async () => {
  await using sandbox = new Sandbox();
  const ids = Array.from({ length: 800 }, (_, index) => 2n ** 60n + BigInt(index));
  const files = [
    sandbox.write("ids.jsonl", ids.map((id) => `{"id":${id},"at":"${AT}"}\n`).join("")),
    sandbox.write("ids.csv", `id,at\n${ids.map((id) => `${id},${AT}\n`).join("")}`),
  ];
  for (const schema of ["z.coerce.string()", "z.int64()", "z.bigint()"]) {
    const [, module] = writeModule(sandbox, "ids", `id: ${schema}, at: t.timestamp()`, countingBy("ids", "id"));
    const { stdout } = await sandbox.run(["batch", module, ...files, "--format", "csv"]);
    assert.deepEqual(
      stdout.trim().split("\n").slice(1).map((line) => line.split(",").slice(2, 4)),
      ids.map((id) => [`${id}`, "2"]),
    );
  }
});

test("a field that becomes optional, or required again, keeps its tables", async () => {
  await using sandbox = new Sandbox();
  const declare = (suffix) =>
    writeModule(
      sandbox,
      "plans",
      `plan: z.string()${suffix}, seats: z.int()${suffix}, note: z.unknown(), at: t.timestamp()`,
      [
        countingBy("by_plan", "plan", `seats: t.sum("seats")`),
        `events.to(t.postgresTable("signups"))`,
      ],
    );
  const post = (...events) =>
    sandbox.post(events.map((event) => ({ note: null, ...event, at: AT })), { source: "plans" });
  const rows = "select plan, n, seats from by_plan order by plan nulls first";
  const pro = { plan: "pro", seats: 2 };

  let running = await sandbox.start(declare(""));
  await post(pro);
  await sandbox.hasRows(rows, [{ ...pro, n: 1 }]);
  await running.stop();
  running = await sandbox.start(declare(".optional()"));
  for (const n of [1, 2]) {
    await post({}, pro);
    await sandbox.hasRows(rows, [{ plan: null, n, seats: null }, { plan: "pro", n: 1 + n, seats: 2 + 2 * n }]);
  }
  await running.stop();
  await sandbox.start(declare(""));
  await post(pro, pro);
  await sandbox.post({ ...pro, note: 1, at: "2026-01-02T00:00:00Z" }, { source: "plans" });
  await sandbox.hasRows(`select plan, n from by_plan where is_closed order by plan nulls first`, [
    { plan: null, n: 2 },
    { plan: "pro", n: 5 },
  ]);
  await sandbox.hasRows("select count(*) from signups", [{ count: 8 }]);
  await sandbox.hasRows("select count(*) from pg_indexes where tablename = 'by_plan'", [{ count: 1 }]);
});

test("a running total in a table is the last one emitted, also for a late event of the same time", async () => {
  await using sandbox = new Sandbox();
  const totals = `events.keyed("totals", {
      by: ["user"], initial: 0, schema: z.object({ user: z.string(), total: z.int() }),
      onEvent: ({ user, amount }, context) => context.emit({ user, total: context.state += amount }),
    }).latest("latest", { by: ["user"] }).to(t.postgresTable("totals"))`;
  const pipelines = writeModule(sandbox, "spend", "user: z.string(), amount: z.int(), at: t.timestamp()", totals);
  await sandbox.start(pipelines);
  const spend = (amount) => ({ user: "a", amount, at: AT });
  await sandbox.post([...[4, 4, 4, 4].map(spend), { user: "b", amount: 1, at: "2026-01-02" }], { source: "spend" });
  await sandbox.hasRows("select total from totals", [{ total: 16 }]);
  await sandbox.post(spend(-6), { source: "spend" });
  await sandbox.hasRows("select total from totals", [{ total: 10 }]);
});

test("send reads a file by the collector's schema, and not by a built-in one of the same name", async () => {
  await using sandbox = new Sandbox();
  const fields = "page: z.string(), ms: z.int(), at: t.timestamp()";
  await sandbox.start(writeModule(sandbox, "own", fields, `events.to(t.postgresTable("own"))`, "web_traffic"));
  const sent = await sandbox.run(["send", "web_traffic", sandbox.write("own.csv", `Page,ms,at\n/a,12,${AT}\n`)]);
  assert.match(sent.stderr, /^1 accepted, 0 rejected/);
  await sandbox.hasRows("select page, ms from own", [{ page: "/a", ms: 12 }]);
});

test("batch blames a step that throws for every event, and not the file", async () => {
  await using sandbox = new Sandbox();
  const broken = `events.filter(function isPaid(event) { return event.plan.price > 0; }).to(t.postgresTable("paid"))`;
  const [, module] = writeModule(sandbox, "paid", "at: t.timestamp()", broken);
  const { code, stderr } = await sandbox.run(["batch", module, sandbox.write("a.jsonl", jsonLines([{ at: AT }]))]);
  assert.equal(code, 1);
  assert.match(stderr, /failed on every event that was read from a\.jsonl: the step filter\(isPaid\) threw/);
  assert.doesNotMatch(stderr, /--input-format|No usable event/);
});
