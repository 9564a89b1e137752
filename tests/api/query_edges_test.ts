/** The limits and the refusals of totals, ranks and joins, and events in the shapes that senders give them. */
import assert from "node:assert/strict";
import { test } from "node:test";
import * as t from "../../mod.ts";
import { webHits, webTraffic } from "../../pipelines.ts";
import { planOf } from "../../process/plan/plan.ts";
import { testDriver } from "../../testing.ts";

const { z } = t;
const START_MS = Date.UTC(2026, 0, 1);
const schema = z.object({ user: z.string().nullish(), value: z.number().nullish(), at: t.timestamp() });
const [events, others] = ["events", "others"].map((name) => t.source(name, { schema, time: "at", lateness: "5s" }));
const at = (seconds, user = "a", value = 1) => ({ user, value, at: START_MS + 1000 * seconds });
const out = (options) => t.postgresTable("out", options);
const drive = (output, options) =>
  testDriver(t.pipeline("p", [output].flat()), { now: new Date(START_MS + 86_400_000), ...options });
const reasonsIn = (driver) => driver.deadLetters().map(({ reason }) => reason);
const cellsIn = (driver, ...names) => driver.table("out").map((row) => names.map((name) => row[name]));
const counts = (name = "counts") => events.window(t.tumbling("10s")).groupBy("user").aggregate(name, { n: t.count() });
const totals = () => events.groupBy("user").aggregate("totals", { n: t.count() });

test("weeks, months and years begin at midnight in their zone, across changes of the clocks", async () => {
  const edgesOf = async (windows, time) => {
    const driver = await drive(events.window(windows).aggregate("a", {}).to(out()));
    await driver.push("events", [{ at: time }]);
    return cellsIn(driver, "window_start", "window_end").flat().map((edge) => edge.slice(0, 13));
  };
  assert.deepEqual(await edgesOf(t.calendarWeeks("Europe/Paris"), "2025-03-30T21:59:59Z"), [
    "2025-03-23T23",
    "2025-03-30T22",
  ]);
  const fromSunday = t.calendarWeeks("America/New_York", { firstDay: "sunday" });
  assert.deepEqual(await edgesOf(fromSunday, "2025-11-02T04:00:00Z"), ["2025-11-02T04", "2025-11-09T05"]);
  assert.deepEqual(await edgesOf(t.calendarMonths("Pacific/Auckland"), "2024-02-29T10:59:59Z"), [
    "2024-01-31T11",
    "2024-02-29T11",
  ]);
  assert.deepEqual(await edgesOf(t.calendarYears("America/Los_Angeles"), "2025-01-01T07:59:59Z"), [
    "2024-01-01T08",
    "2025-01-01T08",
  ]);
});

test("min and max order text by code points, and a condition that nothing meets leaves null", async () => {
  const columns = {
    low: t.min("user"),
    high: t.max("user"),
    last: t.max("at"),
    none: t.sum("value").where({ user: "z" }),
  };
  const driver = await drive(events.window(t.tumbling("10s")).aggregate("a", columns).to(out()));
  await driver.push("events", [at(1, "\uff5e"), at(2, "a"), at(3, null), at(60)]);
  await driver.push("events", [at(4, "😀"), at(5, "B")]);
  assert.deepEqual(cellsIn(driver, "low", "high", "last", "none")[0], ["B", "😀", "2026-01-01T00:00:05.000Z", null]);
});

test("countDistinct is null past its bound, and says so", async () => {
  const driver = await drive(events.groupBy().aggregate("a", { users: t.countDistinct("user") }).to(out()));
  const long = (from) => Array.from({ length: 70 }, (_, index) => at(1, String(from + index).padEnd(200_000, "x")));
  await driver.push("events", [...long(0), ...long(0)]);
  assert.deepEqual(driver.table("out"), [{ users: 70 }]);
  await driver.push("events", long(100));
  assert.deepEqual(driver.table("out"), [{ users: null }]);
  assert.match(reasonsIn(driver).join(), /^the step a threw for users: its distinct values take over 24 MiB/);
});

test("ties past the bound of top are left out with a word, and a better row ends that", async () => {
  const driver = await drive(
    events.groupBy().top("a", { limit: 1, orderBy: ["value desc"], withTies: true }).to(out()),
  );
  await driver.push("events", Array.from({ length: 10_005 }, (_, index) => at(index / 1000)));
  assert.equal(driver.table("out").length, 10_000);
  assert.match(reasonsIn(driver).join(), /a key has over 10000 rows/);
  await driver.push("events", [at(20, "b", 2)]);
  assert.deepEqual(cellsIn(driver, "user", "rank"), [["b", 1]]);
});

test("a topic gets a window's ranks once, without the late events that its table shows", async () => {
  const driver = await drive(
    counts().groupBy("window_start").top("best", { limit: 1, orderBy: ["n desc"] }).to(out(), t.topic("out")),
  );
  await driver.push("events", [at(1), at(2), at(3, "b"), at(30)]);
  await driver.push("events", [at(4, "b"), at(5, "b")]);
  assert.deepEqual(driver.topic("out").map(({ user, n, rank }) => [user, n, rank]), [["a", 2, 1]]);
  assert.deepEqual(cellsIn(driver, "user", "n"), [["b", 3], ["a", 1]]);
});

test("a table that is not updating keeps its meaning beside one that is", async () => {
  const rows = counts().filter(({ n }) => n < 2);
  const driver = await drive([rows.to(out({ updating: true }), t.postgresTable("final"))]);
  await driver.push("events", [at(1), at(30)]);
  await driver.push("events", [at(2)]);
  assert.deepEqual(driver.table("final").map(({ window_start }) => window_start), ["2026-01-01T00:00:00.000Z"]);
  assert.deepEqual(cellsIn(driver, "window_start"), [["2026-01-01T00:00:30.000Z"]]);
});

test("a window past its tables' retention is forgotten, and an event for it does not overwrite its row", async () => {
  const days = 86_400;
  const rows = counts().window(t.tumbling("1m")).aggregate("sums", { n: t.sum("n") });
  const driver = await drive(rows.to(out({ updating: true, retention: "1d" })), { now: "2026-02-01" });
  await driver.push("events", [at(1), at(2), at(2 * days)]);
  await driver.push("events", [at(3), at(3 * days)]);
  await driver.restart();
  await driver.push("events", [at(4)]);
  assert.deepEqual(cellsIn(driver, "n"), [[3], [1], [1]]);
  assert.match(reasonsIn(driver).join(), /^the step counts-updating no longer has this window/);
});

test("a row that cannot be taken back after a function has changed is reported", async () => {
  const version = (label) =>
    t.pipeline("p", [
      totals().extend({ label: z.string() }, () => ({ label })).groupBy("label").aggregate("sums", { n: t.sum("n") })
        .to(out()),
    ]);
  const driver = await testDriver(version("old"));
  await driver.push("events", [at(1)]);
  await driver.restart(version("new"));
  await driver.push("events", [at(2)]);
  assert.match(reasonsIn(driver).join(), /sums was to take back rows that it does not have.*`replay`/);
});

test("what cannot take corrections is refused or warned of, by name", () => {
  const sessions = events.window(t.session("1m")).groupBy("user").aggregate("visits", { n: t.count() });
  const plans = t.lookupTable("plans", { schema: z.object({ user: z.string() }), key: "user" });
  const joined = (options) => events.join("j", others, { on: "user", as: "other", ...options });
  const refusals = [
    [() => sessions.filter(() => true).to(out({ updating: true })), /rows of visits reach it only once they are final/],
    [() => counts().flatMap(schema, () => []).to(out({ updating: true })), /rows of counts reach it only/],
    [() => totals().to(t.topic("a")), /totals to a: it has no windows/],
    [() => totals().to(out({ retention: "1d" })), /have no windows, and so no age/],
    [() => totals().window(t.tumbling("1m")).aggregate("b", {}).to(out()), /Cannot give the rows of totals to b/],
    [
      () => totals().lookup(plans, { by: "user", as: "p" }).groupBy().aggregate("b", {}).to(out()),
      /rows of totals to b/,
    ],
    [() => events.join("j", totals(), { on: "user", match: "last", as: "t" }).to(out()), /rows of totals to j/],
    [() => counts().dedupe("d", { by: ["user"], within: "1m", time: "receipt" }), /have no time of receipt/],
    [() => joined({ within: "all time", match: "first" }), /a further match can always come/],
    [() => joined({ within: t.hopping("2m", { every: "1m" }), match: "all" }), /expected tumbling or calendar windows/],
    [() => joined({ until: "value", match: "all" }), /must be a timestamp/],
    [() => events.join("j", others.latest("l", { by: ["value"] }), { on: "user", as: "o" }), /l is keyed by value/],
    [() => events.groupBy().top("a", { limit: 0, orderBy: ["value"] }), /from 1 to 1000/],
    [() => events.filter({ value: "1" }), /it holds double/],
    [() => events.select("user.name"), /The schema of user must be a z.object/],
  ];
  for (const [declare, message] of refusals) assert.throws(() => t.pipeline("p", [declare()]), message);

  const caveatsOf = (output) => planOf(t.pipeline("p", [output])).caveats.join();
  const counted = (stream) => stream.groupBy().aggregate("a", { n: t.count() }).to(out());
  assert.match(caveatsOf(counted(sessions)), /gets each row of visits only when its window closes/);
  assert.match(caveatsOf(counted(joined({ match: "all" }))), /can be off after late events, as j does not/);
  assert.equal(caveatsOf(counted(joined({ match: "all", within: "all time" }))), "");
  assert.equal(caveatsOf(counted(counts())), "");
});

test("an event with too many matches for a list, or with no bound, is a dead letter", async () => {
  const bounded = events.extend(
    { until: t.timestamp().nullish() },
    ({ at, value }) => ({ until: value && at + 1000 * value }),
  );
  const driver = await drive(
    bounded.leftJoin("j", others, { on: "user", until: "until", match: "list", as: "all" }).to(out()),
  );
  await driver.push("others", Array.from({ length: 10_001 }, (_, index) => at(1 + index / 10_000)));
  await driver.push("events", [at(1, "a", 5), at(1, "a", null), at(1, null, 1)]);
  await driver.advance("1h");
  assert.deepEqual(cellsIn(driver, "user", "all"), [[null, []]]);
  assert.match(reasonsIn(driver).join("\n"), /it has no until.*\n.*its list in j would have over 10000 matches/);
});

test("a tombstone's key is read in each usual form, and one that is not is reported", async () => {
  const joined = (by) =>
    events.join("j", others.latest("l", { by }), { on: Object.fromEntries(by.map((name) => [name, name])), as: "o" });
  const isDeletedBy = async (by, key) => {
    const driver = await drive(joined(by).to(out()), { now: new Date(START_MS + 10_000) });
    await driver.push("others", [at(1)]);
    await driver.pushTombstone("others", key);
    await driver.push("events", [at(9), at(10)]);
    await driver.advance("1h");
    return driver.deadLetters().length > 0 ? reasonsIn(driver).join() : driver.table("out").length === 1;
  };
  for (const key of ["a", '"a"', ["a"], { user: "a" }, { schema: {}, payload: { user: "a" } }]) {
    assert.equal(await isDeletedBy(["user"], key), true, JSON.stringify(key));
  }
  for (const key of [["a", 1], { value: 1, user: "a" }]) assert.equal(await isDeletedBy(["user", "value"], key), true);
  assert.equal(await isDeletedBy(["user"], "b"), false);
  assert.match(await isDeletedBy(["user"], { id: "a" }), /a tombstone deleted nothing/);
  assert.match(await isDeletedBy(["user", "value"], "a"), /a tombstone deleted nothing.*user and value/);
});

test("a late event gets its version of a joined table, or is a dead letter once that is gone", async () => {
  const driver = await drive(
    events.join("j", others.latest("l", { by: ["user"] }), { on: "user", as: "o" }).select("o.value").to(out()),
  );
  await driver.push("others", Array.from({ length: 20 }, (_, second) => at(second, "a", second)));
  await driver.advance("1h");
  await driver.push("events", [at(3.5), at(4.5)]);
  assert.deepEqual(cellsIn(driver, "o_value"), [[4]]);
  assert.match(reasonsIn(driver).join(), /came too late for j, which keeps the last 16 versions/);
});

test("dedupe by receipt passes a lone event at once, and forgets it after its period", async () => {
  const driver = await drive(events.dedupe("d", { by: ["user"], within: "1h", time: "receipt" }).to(out()));
  await driver.push("events", [at(1), at(2, null), at(2, null)]);
  assert.equal(driver.table("out").length, 3);
  await driver.advance("59m");
  await driver.push("events", [at(1)]);
  assert.equal(driver.table("out").length, 3);
  await driver.advance("60m");
  await driver.push("events", [at(1)]);
  assert.equal(driver.table("out").length, 4);
});

test("a path reaches a nested field wherever a field is named", async () => {
  const nested = t.source("nested", {
    schema: z.object({
      meta: z.object({ at: z.string().nullish() }),
      who: z.object({ id: z.string(), ip: z.string(), cart: z.object({ total: t.decimal(2) }).optional() }),
    }),
    time: "meta.at",
    lateness: "0s",
  });
  const plans = t.lookupTable("plans", { schema: z.object({ id: z.string(), plan: z.string() }), key: "id" });
  const driver = await drive([
    nested.dedupe("d", { by: ["who.id", "who.cart.total"], within: "1m" })
      .lookup(plans, { by: "who.id", as: "account" })
      .window(t.tumbling("1h")).groupBy("account.plan").latestBy("who.id")
      .aggregate("a", { total: t.sum("who.cart.total"), n: t.count().where({ "who.id": "x" }) }).to(out()),
    nested.latest("l", { by: ["who.id"] }).to(t.postgresTable("newest")),
    nested.geolocate("who.ip", { address: "drop" }).to(t.topic("copy", { key: "who.id" })),
  ], { lookups: { plans: [{ id: "x", plan: "team" }] } });
  const event = (id, total, time) => ({ meta: { at: time }, who: { id, ip: "10.1.2.3", cart: total && { total } } });
  await driver.push("nested", [event("x", 1.1, "2026-01-01T00:00Z"), event("x", 2.2, "2026-01-01T00:01Z"), event("y")]);
  await driver.advance("1d");
  assert.deepEqual(cellsIn(driver, "window_start", "account_plan", "total", "n"), [
    ["2026-01-01T00:00:00.000Z", "team", 2.2, 1],
    ["2026-01-02T00:00:00.000Z", null, null, 0],
  ]);
  assert.deepEqual(driver.table("newest").map(({ who_id, who }) => [who_id, who.cart]), [["x", { total: 2.2 }], [
    "y",
    undefined,
  ]]);
  assert.deepEqual(driver.topic("copy").map(({ who }) => who.ip), ["", "", ""]);
});

test("a filter leaves the columns of a union's member, and an envelope's bad event costs no other", async () => {
  const member = (type, detail) => z.object({ type: z.literal(type), detail, [`only_${type}`]: z.int().default(1) });
  const mixed = t.source("mixed", {
    schema: z.discriminatedUnion("type", [member("a", z.string()), member("b", z.int())]),
    time: { receipt: "came" },
    envelope: "data.list",
    lateness: "0s",
  });
  const driver = await drive(
    mixed.filter({ type: "b" }).groupBy("detail").top("a", { limit: 1, orderBy: ["came"] }).to(out()),
  );
  await driver.push("mixed", [{
    data: { list: [{ type: "a", detail: "x" }, { type: "b", detail: "x" }, { type: "b", detail: 7 }] },
  }]);
  assert.deepEqual(driver.table("out"), [{
    detail: 7,
    type: "b",
    only_b: 1,
    came: "2026-01-02T00:00:00.000Z",
    rank: 1,
  }]);
  assert.deepEqual(driver.deadLetters().map(({ text }) => text), ['{"type":"b","detail":"x"}']);
  assert.throws(() => mixed.filter({ type: "c" }), /no member of the schema has that value/);
  assert.throws(() => mixed.groupBy("detail"), /must be text, a number/);
});

test("a built-in pipeline goes on with its state once it is extended", async () => {
  const hit = { url: "/", host: "h", ip: "1.1.1.1", event_time: "2026-01-01T00:00:01Z" };
  const driver = await testDriver(webTraffic);
  await driver.push("web_traffic", [hit]);
  await driver.restart(webTraffic.extend([webHits.groupBy("url").aggregate("by_url", { n: t.count() }).to(out())]));
  await driver.push("web_traffic", [hit]);
  assert.deepEqual([driver.table("aggregated_web_traffic")[0].num_hits, driver.table("out")], [2, [{
    url: "/",
    n: 1,
  }]]);
});

test("a tombstone that a step keeps from its table is reported", async () => {
  const table = others.dedupe("d", { by: ["value"], within: "1m" }).latest("l", { by: ["user"] });
  const driver = await drive(events.join("j", table, { on: "user", as: "o" }).to(out()));
  await driver.pushTombstone("others", "a");
  assert.match(reasonsIn(driver).join(), /deleted nothing in j, as a step with state comes before its table/);
});

test("a watermark far ahead does not make an updating step refuse a window that it never had", async () => {
  const driver = await drive(counts().select("n").to(out({ updating: true, retention: "1d" })), { now: "2026-03-01" });
  await driver.push("events", [at(1), at(50 * 86_400)]);
  await driver.push("events", [at(100), at(101)]);
  assert.deepEqual([cellsIn(driver, "n"), reasonsIn(driver)], [[[1], [1], [2]], []]);
});

test("rows stay apart when a step changes their key, and a replaced discriminator narrows nothing", async () => {
  const driver = await drive(totals().geolocate("user", { address: "drop" }).to(out()));
  await driver.push("events", [at(1, "8.8.8.1"), at(2, "8.8.8.1"), at(3, "8.8.8.2")]);
  assert.deepEqual(cellsIn(driver, "user", "n"), [["", 1], ["", 2]]);

  const member = (type) => z.object({ type: z.literal(type), [type]: z.int(), at: t.timestamp() });
  const mixed = t.source("mixed", {
    schema: z.discriminatedUnion("type", [member("a"), member("b")]),
    time: "at",
    lateness: "0s",
  });
  const loud = await drive(
    mixed.extend({ type: z.string() }, ({ type }) => ({ type: type.toUpperCase() })).filter({ type: "A" }).to(out()),
  );
  await loud.push("mixed", [{ type: "a", a: 7, at: START_MS }]);
  assert.deepEqual(cellsIn(loud, "a"), [[7]]);
});

test("ranks over large updating rows stay right, with the totals of their branches stored apart", async () => {
  const padded = totals().extend({ note: z.string() }, () => ({ note: "x".repeat(9000) }));
  const driver = await drive(padded.groupBy().top("best", { limit: 20, orderBy: ["n desc", "user"] }).to(out()));
  const users = Array.from({ length: 200 }, (_, index) => String(100 + index));
  await driver.push("events", users.map((user) => at(1, user)));
  await driver.restart();
  await driver.push("events", users.slice(-5).map((user) => at(2, user)));
  const ranked = driver.table("out").sort((a, b) => a.rank - b.rank).map(({ user }) => user);
  assert.deepEqual(ranked, [...users.slice(-5), ...users.slice(0, 15)]);
});

test("stored ranks keep their fields when the input gains one", async () => {
  const ranked = (stream) =>
    t.pipeline("p", [stream.groupBy().top("a", { limit: 2, orderBy: ["value desc"] }).to(out())]);
  const driver = await testDriver(ranked(events.select("value", "user")));
  await driver.push("events", [at(1, "old", 1)]);
  await driver.restart(ranked(events.select("value", { copy: "user" }, "user")));
  await driver.push("events", [at(2, "new", 2)]);
  assert.deepEqual(cellsIn(driver, "rank", "user", "copy"), [[2, "old", null], [1, "new", "new"]]);
});
