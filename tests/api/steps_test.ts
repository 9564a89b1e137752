/** The steps as a user meets them, through the test driver. */
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  avg,
  calendarDays,
  count,
  customAggregate,
  customSink,
  first,
  hopping,
  last,
  lookupTable,
  max,
  parquet,
  pipeline,
  postgresTable,
  session,
  source,
  sum,
  timestamp,
  topic,
  tumbling,
  z,
} from "../../mod.ts";
import { testDriver } from "../../testing.ts";

const schema = z.object({ user: z.string().nullish(), value: z.number().default(1), at: timestamp() });
const events = source("events", { schema, time: "at", lateness: "5s" });
const START_MS = Date.UTC(2026, 0, 1);
const at = (seconds, user = "a", value = 1) => ({ user, value, at: START_MS + 1000 * seconds });
const secondsOf = (time) => (new Date(time) - START_MS) / 1000;
const drive = (output, options) => testDriver(pipeline("p", [output].flat()), options);
const both = [postgresTable("out"), topic("out")];
const spans = (rows) => rows.map((row) => [secondsOf(row.window_start), secondsOf(row.window_end), row.n]);
const reasonsIn = (driver) => driver.deadLetters().map(({ reason }) => reason);

test("the driver shows open, closed and amended rows, and holds a window for the slowest partition", async () => {
  const counted = events.window(tumbling("10s")).aggregate("counted", { n: count() });
  const driver = await drive(counted.to(...both, parquet("out"), customSink("out", { write: assert.fail })), {
    partitions: 2,
  });
  await driver.push("events", [at(1), at(14.999), at(9), at(15), at(9.5), "{"]);
  assert.deepEqual(driver.table("out").map((row) => [row.n, row.is_closed]), [[3, false], [2, false]]);
  assert.deepEqual([driver.late("events"), driver.topic("out")], [[at(9.5)], []]);
  assert.match(reasonsIn(driver).join(), /^not JSON/);

  driver.crash();
  await driver.push("events", [at(16)], { partition: 1 });
  assert.deepEqual(driver.topic("out"), []);
  await driver.restart();
  for (const rows of [driver.topic("out"), driver.parquet("out"), driver.sink("out")]) {
    assert.deepEqual(spans(rows), [[0, 10, 2]]);
  }

  await driver.advance("10m");
  assert.equal(driver.topic("out").length, 1);
  await driver.advance("9s");
  assert.deepEqual(spans(driver.table("out").filter((row) => row.is_closed)), [[0, 10, 3], [10, 20, 3]]);
  assert.throws(() => driver.table("uot"), /no table "uot": the pipeline has out/);
  await assert.rejects(driver.push("events", [], { partition: 2 }), /partition 2/);
});

test("the driver takes settings and lookup tables, and a quiet partition follows the others", async () => {
  const plans = lookupTable("plans", { schema: z.object({ user: z.string(), plan: z.string() }), key: "user" });
  const declared = pipeline("p", { PLAN: z.string() }, ({ PLAN }) => [
    events.lookup(plans, { by: "user", as: "found" }).filter(({ found }) => found?.plan === PLAN)
      .window(tumbling("10s")).aggregate("counted", { n: count() }).to(topic("out")),
  ]);
  await assert.rejects(testDriver(declared), /needs PLAN to be set/);
  const driver = await testDriver(declared, {
    partitions: 2,
    settings: { PLAN: "team" },
    lookups: { plans: [{ user: "a", plan: "team" }] },
  });
  await driver.push("events", [at(1), at(2, "b"), at(20)]);
  await driver.advance("9s");
  assert.deepEqual(driver.topic("out"), []);
  await driver.advance("1s");
  assert.deepEqual(spans(driver.topic("out")), [[0, 10, 1]]);
});

test("a new column counts from then on, and a changed one is refused", async () => {
  const version = (columns) =>
    pipeline("p", [events.window(tumbling("10s")).aggregate("counted", columns).to(...both)]);
  const driver = await testDriver(version({ n: count() }));
  await driver.push("events", [at(1, "a", 100)]);
  await driver.restart(version({ mean: avg("value"), n: count() }));
  await driver.push("events", [at(2, "a", 4), at(20)]);
  assert.deepEqual(driver.topic("out").map(({ mean, n }) => [mean, n]), [[4, 2]]);
  await assert.rejects(
    driver.restart(version({ n: sum("value") })),
    /column n of the step counted was stored for "count\(\)"/,
  );
});

test("hopping windows count an event in each, and it can be late for some only", async () => {
  const driver = await drive(
    events.window(hopping("10s", { every: "4s" })).aggregate("counted", { n: count() }).to(...both),
  );
  await driver.push("events", [at(9), at(15), at(9)]);
  assert.deepEqual(spans(driver.table("out")), [[0, 10, 2], [4, 14, 2], [8, 18, 3], [12, 22, 1]]);
  assert.deepEqual([spans(driver.topic("out")), driver.late("events").length], [[[0, 10, 1]], 1]);
});

test("calendar days have 23 and 25 hours, and begin when the day does", async () => {
  for (
    const [zone, time, start, hours] of [
      ["Europe/Paris", "2026-03-29T21:59:59.999Z", "2026-03-28T23:00", 23],
      ["Europe/Paris", "2026-10-24T22:00:00Z", "2026-10-24T22:00", 25],
      ["Australia/Lord_Howe", "2026-10-04T00:00:00Z", "2026-10-03T13:30", 23.5],
      ["America/Sao_Paulo", "2018-11-04T03:00:00Z", "2018-11-04T03:00", 23],
      ["Pacific/Apia", "2011-12-30T10:00:00Z", "2011-12-30T10:00", 24],
      ["Pacific/Kiritimati", "2026-01-01T23:59:00Z", "2026-01-01T10:00", 24],
      ["Pacific/Pago_Pago", "2026-01-01T00:00:00Z", "2025-12-31T11:00", 24],
    ]
  ) {
    const driver = await drive(events.window(calendarDays(zone)).aggregate("days", { n: count() }).to(topic("out")));
    await driver.push("events", [{ at: time }]);
    await driver.advance("26h");
    const found = driver.topic("out").map((
      row,
    ) => [row.window_start.slice(0, 16), (new Date(row.window_end) - new Date(row.window_start)) / 3_600_000]);
    assert.deepEqual(found, [[start, hours]], zone);
  }
});

test("sessions grow both ways, unite, show while open, and lose no late event", async () => {
  const visits = events.window(session("3s")).groupBy("user").aggregate("visits", {
    n: count(),
    opening: first("value"),
    closing: last("value"),
  });
  const driver = await drive(visits.to(...both));
  await driver.push("events", [at(4, "a", 40), at(7, "a", 70)]);
  assert.deepEqual(spans(driver.table("out")), [[4, 7, 1], [7, 10, 1]]);
  await driver.restart();
  await driver.push("events", [at(6, "a", 60), at(3, "a", 30)]);
  assert.deepEqual(spans(driver.table("out")), [[3, 10, 4]]);
  await driver.push("events", [at(15, "b")]);
  assert.deepEqual(driver.topic("out").map((row) => [row.user, row.n, row.opening, row.closing]), [["a", 4, 30, 70]]);

  await driver.push("events", [at(3), at(9)]);
  assert.deepEqual(spans(driver.table("out")), [[3, 10, 5], [9, 12, 1], [15, 18, 1]]);
  assert.equal(driver.topic("out").length, 1);
});

test("flatMap, merge, and a window over a window's results", async () => {
  const others = source("others", { schema, time: "at", lateness: "0s" });
  const twice = events.flatMap(schema, (event) => event.value < 0 ? Array(10_001).fill(event) : [event, event]);
  const perTen = twice.merge(others).window(tumbling("10s")).aggregate("per_ten", { n: count() });
  const busiest = perTen.window(tumbling("1m")).aggregate("busiest", { n: max("n") });
  const driver = await drive([busiest.to(topic("out")), perTen.filter(({ n }) => n > 2).to(postgresTable("busy"))]);
  await driver.push("events", [at(1), at(2, "a", -1), at(59), at(70)]);
  assert.deepEqual(driver.table("busy"), []);
  await driver.push("others", [at(55), at(70)]);
  assert.deepEqual(spans(driver.topic("out")), [[0, 60, 3]]);
  assert.deepEqual(driver.table("busy").map((row) => [secondsOf(row.window_start), secondsOf(row.window_time)]), [[
    50,
    59.999,
  ]]);
  assert.deepEqual(reasonsIn(driver), ["the step events.flatMap threw: it gave over 10000 rows"]);
});

test("dedupe keeps the earliest of a run, in whatever order they come", async () => {
  const driver = await drive(events.dedupe("once", { by: ["user"], within: "3s" }).to(topic("out")), { partitions: 2 });
  await driver.push("events", [at(2), at(4), at(1, null), at(1, null)]);
  await driver.push("events", [at(1), at(1, "b"), at(7), at(30, "c")], { partition: 1 });
  await driver.advance("1h");
  await driver.push("events", [at(100), at(101), at(200)]);
  assert.deepEqual(
    driver.topic("out").map((row) => `${row.user} ${secondsOf(row.at)}`).sort(),
    ["a 1", "a 100", "a 200", "a 7", "b 1", "c 30", "null 1", "null 1"],
  );
});

const Note = z.object({ user: z.string(), note: z.string() });

test("a keyed step sees events in order of time, keeps state over a crash, and has its timers fire", async () => {
  const silences = events.keyed("silences", {
    by: ["user"],
    initial: { values: [], dueMs: 0 },
    schema: Note,
    onEvent({ value }, { state, timeMs, setTimer, clearTimer, emit }) {
      state.values.push(value);
      clearTimer(state.dueMs);
      setTimer(state.dueMs = timeMs + 10_000);
      if (value < 0) emit({ user: "x", note: "void" });
      if (value === -1) throw new Error("no negatives");
      if (value === -2) state.values = new Map();
    },
    onTimer({ key, state, emit, forget }) {
      emit({ ...key, note: state.values.join() });
      forget();
    },
  });
  const driver = await drive(silences.to(postgresTable("out")));
  await driver.push("events", [
    at(3, "a", 3),
    at(1, "a", 1),
    at(4, "a", -1),
    at(5, "a", -2),
    at(2, "a", 2),
    at(8, "b"),
  ]);
  await driver.restart();
  await driver.push("events", [at(13, "a", 13)]);
  await driver.advance("1h");
  assert.deepEqual(driver.table("out").map((row) => [row.user, row.note, secondsOf(row.at)]), [["a", "1,2,3", 13], [
    "a",
    "13",
    23,
  ], ["b", "1", 18]]);
  assert.deepEqual(reasonsIn(driver), [
    "the step silences threw: no negatives",
    "the step silences threw: its state must be plain JSON, and holds a Map",
  ]);
});

test("a late event's timer fires at once, and a long run of timers loses none over its commits", async () => {
  const counting = events.keyed("counting", {
    by: ["user"],
    initial: 0,
    schema: Note,
    onEvent(event, context) {
      context.state = event.value;
      context.setTimer(context.timeMs + 1);
    },
    onTimer(context) {
      context.emit({ ...context.key, note: "" });
      if (--context.state > 0) context.setTimer(context.timeMs + 1);
    },
  });
  const driver = await drive(counting.window(tumbling("1d")).aggregate("all", { n: count() }).to(postgresTable("out")));
  await driver.push("events", [..."abcde"].map((user) => at(1, user, 9000)));
  await driver.advance("1h");
  await driver.push("events", [at(1, "late", 2)]);
  assert.deepEqual([driver.table("out")[0].n, driver.late("events").length], [45_002, 1]);
});

test("a fetch that makes too many rows is committed in parts, and a step that changes its event harms no other", async () => {
  const changed = events.map(schema, (event) => Object.assign(event, { value: 100 }));
  const hops = events.window(hopping("1000s", { every: "1s" })).groupBy("user").aggregate("hops", { n: sum("value") });
  const driver = await drive([changed.to(topic("changed")), hops.to(postgresTable("out"))]);
  await driver.push("events", Array.from({ length: 150 }, (_, user) => at(1, String(user))));
  assert.deepEqual([driver.table("out").filter(({ n }) => n === 1).length, driver.topic("changed").length], [
    150_000,
    150,
  ]);
});

test("timers that set one another without end are stopped", async () => {
  const tick = ({ timeMs, setTimer }) => setTimer(timeMs + 1);
  const ticking = events.keyed("ticking", {
    by: ["user"],
    initial: null,
    schema: Note,
    onEvent: (_, context) => tick(context),
    onTimer: tick,
  });
  const driver = await drive(ticking.to(topic("out")));
  await driver.push("events", [at(1)]);
  await driver.advance("3650d");
  assert.match(reasonsIn(driver).join(), /^the step ticking had 10000 timers fire/);
});

test("a custom aggregate is amended like any other, and its failures name the step", async () => {
  const product = customAggregate({
    of: ({ value }) => value === 0 ? assert.fail("no zeros") : value,
    merge: (a, b) => a * b,
    result: (product) => ({ product }),
    schema: z.object({ product: z.number() }),
  });
  const driver = await drive(
    events.window(tumbling("10s")).groupBy("user").aggregate("products", { n: count(), product }).to(...both),
  );
  await driver.push("events", [
    at(1, "a", 2),
    at(2, "a", 0),
    at(3, "a", 3),
    at(1, "b", 1e200),
    at(2, "b", 1e200),
    at(15, "c"),
    at(4, "a", 7),
  ]);
  assert.deepEqual(driver.topic("out").map((row) => [row.n, row.product]), [[2, { product: 6 }], [2, null]]);
  assert.deepEqual(driver.table("out")[0].product, { product: 42 });
  assert.deepEqual(reasonsIn(driver), [
    "the step products threw: no zeros",
    "the step products threw for product: its state must be plain JSON, and holds Infinity",
  ]);
});

test("a custom aggregate whose state holds itself, or grows ever deeper, gives null and a dead letter", async () => {
  const cyclic = () => {
    const state = {};
    return Object.assign(state, { state });
  };
  for (const [merge, eventCount] of [[cyclic, 2], [(earlier) => ({ earlier }), 20_000]]) {
    const odd = customAggregate({ of: () => ({}), merge, result: () => 1, schema: z.number() });
    const driver = await drive(events.window(tumbling("10s")).aggregate("odd", { n: count(), odd }).to(topic("out")));
    await driver.push("events", [...Array(eventCount).fill(at(1)), at(15)]);
    assert.deepEqual(driver.topic("out").map((row) => [row.n, row.odd]), [[eventCount, null]]);
    assert.deepEqual(reasonsIn(driver), ["the step odd threw for odd: its state is nested too deep, or holds itself"]);
  }
});

test("a flatMap after a step expands a hundred rows at a time, and a dead letter has the row that failed", async () => {
  let [pendingCount, mostPending] = [0, 0];
  const perUser = events.window(tumbling("10s")).groupBy("user").aggregate("per_user", { n: count() });
  const expanded = perUser.flatMap(z.object({ user: z.string() }), ({ user }) => {
    assert.notEqual(user, "u777", "not this one");
    mostPending = Math.max(mostPending, ++pendingCount);
    return [{ user }];
  });
  const driver = await drive(expanded.filter(() => pendingCount-- > 0).to(topic("out")));
  await driver.push("events", [...Array.from({ length: 1000 }, (_, index) => at(1, `u${index}`)), at(15)]);
  assert.equal(mostPending, 100);
  assert.equal(new Set(driver.topic("out").map(({ user }) => user)).size, 999);
  assert.deepEqual(driver.deadLetters().map(({ text }) => JSON.parse(text).user), ["u777"]);
});
