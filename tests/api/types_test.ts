import assert from "node:assert/strict";
import { test } from "node:test";
import { Sandbox } from "../support/sandbox.ts";

const PRELUDE = `import * as t from "tidemark";
const { z } = t;
const schema = z.object({ user: z.string(), page: z.string().optional(), ms: z.number().nullish(), id: z.int64(), at: t.timestamp() });
const events = t.source("events", { schema, time: "at", lateness: "1s" });
const windowed = events.window(t.tumbling("1m"));
const rows = windowed.groupBy("user").aggregate("a", { n: t.count(), entry: t.first("page"), mean: t.avg("ms") });
const Out = z.object({ who: z.string() });
const plans = t.lookupTable("plans", { schema: z.object({ id: z.string(), plan: z.string() }), key: "id" });
const tracked = t.source("tracked", { time: "context.at", lateness: "1s", schema: z.discriminatedUnion("type", [
  z.object({ type: z.literal("page"), context: z.object({ at: t.timestamp() }), properties: z.object({ path: z.string() }) }),
  z.object({ type: z.literal("sale"), context: z.object({ at: t.timestamp() }), properties: z.object({ amount: z.number() }) }),
]) });`;

/** Each compiles with the first of the two spellings, and must not with the second. */
const LINES = [
  `t.source("s", { schema, time: "«at|when»", lateness: "1s" });`,
  `t.tumbling("«5m|5 minutes»");`,
  `events.filter((event) => event.«user|usr» === "a");`,
  `events.map(Out, (event) => ({ «who|whom»: event.user }));`,
  `events.flatMap(Out, (event) => [{ who: event.user }]).filter((row) => row.«who|user» === "a");`,
  `events.merge(events.«filter(() => true)|map(Out, () => ({ who: "" }))»);`,
  `events.dedupe("d", { by: ["«user|usr»"], within: "1m" });`,
  `events.lookup(plans, { by: "user", as: "found" }).filter(({ found }) => found?.«plan|plna» === "a");`,
  `events.join("j", rows, { on: "user", match: "last", as: "row" }).filter(({ row }) => row.«n|m» > 1);`,
  `windowed.groupBy("«page|pgae»");`,
  `windowed.aggregate("a", { total: t.sum("«ms|sm»") });`,
  `windowed.aggregate("a", { total: t.min("«user|usr»") });`,
  `windowed.aggregate("a", { users: t.approxDistinct("«page|pgae»") });`,
  `windowed.aggregate("a", { slow: t.approxQuantile("«ms|page»", 0.9) });`,
  `windowed.aggregate("a", { exit: t.last("«page|pgae»") });`,
  `windowed.aggregate("a", { own: t.customAggregate({ of: (event) => event.«user|usr».length, merge: (a, b) => a + b, result: (sum) => sum, schema: z.int() }) });`,
  `windowed.aggregate("a", { own: t.customAggregate({ of: () => 1, merge: (a, b) => a + b, result: String, schema: z.string() }) }).filter((row) => row.own?.«length|toFixed» === 1);`,
  `rows.filter((row) => row.«n|ms» > row.window_end - row.window_start);`,
  `windowed.groupBy("id").aggregate("a", { top: t.max("id") }).filter((row) => row.top === «1n|1»);`,
  `windowed.aggregate("a", { top: t.max("ms") }).filter((row) => row.top === «1|1n»);`,
  `rows.filter((row) => row.entry«?|».startsWith("/") === true);`,
  `rows.window(t.tumbling("1h")).groupBy("user").aggregate("b", { most: t.max("«n|ms»") });`,
  `events.window(t.session("1m"), { startColumn: "began" }).aggregate("a", {}).filter((row) => row.«began|window_start» > 0);`,
  `rows.to(t.postgresTable("a"), t.topic("b"), t.topic("c", { key: "«user|page»" }));`,
  `rows.to(t.customSink("s", { write: (given) => console.log(given[0].«mean|maen») }));`,
  `events.keyed("k", { by: ["user"], initial: { n: 0 }, schema: Out, onEvent: (_, { state }) => void state.«n|m»++ });`,
  `events.keyed("k", { by: ["user"], initial: 0, schema: Out, onEvent() {}, onTimer: ({ key, emit }) => emit({ who: key.«user|page» ?? "" }) });`,
  `events.keyed("k", { by: ["user"], initial: 0, schema: Out, onEvent: (_, { emit }) => emit({ «who|whom»: "" }) });`,
  `tracked.filter({ type: "«page|sale»" }).filter(({ properties }) => properties.path === "/");`,
  `tracked.filter({ type: "«page|pgae»" });`,
  `tracked.filter((event) => event.type === "«sale|page»").filter(({ properties }) => properties.amount > 0);`,
  `tracked.filter((event) => event.«context_at|at» > 0);`,
  `tracked.groupBy("properties.path").aggregate("a", { n: t.sum("properties.«amount|path»") }).filter((row) => row.properties_path === null);`,
  `tracked.select("properties.path", { kind: "type" }).filter((row) => row.«kind|type» === "page");`,
  `t.source("s", { schema, time: { receipt: "came" }, lateness: "1s" }).filter((event) => event.«came|went» > 0);`,
  `events.extend({ slow: z.boolean() }, ({ ms }) => ({ slow: «!ms|ms» })).filter(({ slow, user }) => slow && user === "a");`,
  `windowed.aggregate("a", { n: t.count().where((event) => event.«user|usr» === "a") });`,
  `windowed.aggregate("a", { n: t.countDistinct("user").where({ «page|pgae»: "/" }) });`,
  `windowed.aggregate("a", { a: t.max("user").where({ page: "/" }) }).filter((row) => row.a === «"a"|1»);`,
  `windowed.top("a", { limit: 1, orderBy: ["ms «desc|down»"] }).filter(({ rank, user }) => rank > 1 && user === "a");`,
  `events.groupBy("user").top("a", { limit: 1, orderBy: ["ms"], as: "place" }).filter((row) => row.«place|rank» > 1);`,
  `events.over("o", { by: ["user"], rows: 3 }, { n: t.count() }).filter((row) => row.«n|m» > row.at);`,
  `events.join("j", rows, { on: { user: "«user|page»" }, match: "list", as: "all" }).filter(({ all }) => all[0].n > 1);`,
  `events.join("j", rows, { on: "user", within: t.tumbling("1m"), match: "all", as: "row" }).select("window_start", "row.«n|m»");`,
  `events.fullJoin("j", rows, { on: "user", until: "at", match: "all", as: "row" }).filter(({ user }) => user«?|».length === 1);`,
  `events.join("j", events.latest("l", { by: ["user"] }), { on: "user", as: "last" }).filter(({ last }) => last.«id|di» > 1n);`,
];

test("types flow from the schema to the last row, and a misspelt field does not compile", async () => {
  await using sandbox = new Sandbox();
  const check = (choice) => {
    const lines = LINES.map((line) => line.replace(/«(.*?)\|(.*?)»/, choice));
    const args = [
      "check",
      ...sandbox.projectFlags,
      sandbox.write("own.ts", [PRELUDE, ...lines].join("\n")),
    ];
    return sandbox.spawnProgram(Deno.execPath(), args).ended;
  };
  const right = await check("$1");
  assert.equal(right.code, 0, right.stderr);
  const { stderr } = await check("$2");
  const firstLine = PRELUDE.split("\n").length + 1;
  assert.deepEqual(LINES.filter((_, index) => !stderr.includes(`own.ts:${firstLine + index}:`)), []);
});
