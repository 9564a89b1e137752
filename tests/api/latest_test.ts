/** Which of several events is the latest. */
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  count,
  first,
  hopping,
  last,
  pipeline,
  postgresTable,
  source,
  sum,
  timestamp,
  topic,
  tumbling,
  z,
} from "../../mod.ts";
import { testDriver } from "../../testing.ts";

const START_MS = Date.UTC(2026, 0, 1);
const schema = z.object({ user: z.string(), place: z.string().default(""), amount: z.int(), at: timestamp() });
const events = source("events", { schema, time: "at", lateness: "5s" });
const Total = z.object({ user: z.string(), total: z.int() });
const spend = (amount, seconds = 0) => ({ user: "a", amount, at: START_MS + 1000 * seconds });

const totals = events.keyed("totals", {
  by: ["user"],
  initial: 0,
  schema: Total,
  onEvent: ({ user, amount }, context) => context.emit({ user, total: context.state += amount }),
});

test("of a keyed step's rows of one time the last emitted wins, whatever comes between and after", async () => {
  const echoed = totals.keyed("echoed", {
    by: ["user"],
    initial: 0,
    schema: Total,
    onEvent: (row, { emit }) => emit(row),
  });
  const streams = {
    direct: totals,
    mapped: totals.map(Total, (row) => row).filter(() => true),
    echoed,
    deduped: totals.dedupe("deduped", { by: ["total"], within: "1s" }),
    joined: totals.leftJoin("joined", events, { on: "user", match: "last", as: "event" }).map(Total, (row) => row),
  };
  const windowed = totals.window(tumbling("1m")).groupBy("user");
  const driver = await testDriver(
    pipeline("p", [
      ...Object.entries(streams).map(([name, stream]) =>
        stream.latest(`latest_${name}`, { by: ["user"] }).to(postgresTable(name))
      ),
      windowed.aggregate("edges", { opening: first("total"), total: last("total") }).to(postgresTable("edges")),
      windowed.latestBy("user").aggregate("levels", { total: sum("total") }).to(postgresTable("levels")),
      events.join("matched", totals, { on: "user", match: "last", as: "found" }).to(topic("matched")),
    ]),
    { partitions: 2 },
  );
  const totalsAre = (total) => {
    for (const name of [...Object.keys(streams), "edges", "levels"]) {
      assert.deepEqual(driver.table(name).map((row) => row.total), [total], name);
    }
  };
  await driver.push("events", [4, 4, 4, 4].map((amount) => spend(amount)));
  await driver.advance("1h");
  totalsAre(16);
  assert.equal(driver.table("edges")[0].opening, 4);
  assert.deepEqual(driver.topic("matched").map(({ found }) => found.total), [16, 16, 16, 16]);

  // Late ones of the same time are emitted later still, also once the key has been back at its initial state.
  for (const [amount, total] of [[-16, 0], [3, 3], [-2, 1]]) {
    await driver.restart();
    await driver.push("events", [spend(amount)]);
    totalsAre(total);
  }
});

test("a timer's row comes before the rows of the events of its time", async () => {
  const resetting = events.keyed("resetting", {
    by: ["user"],
    initial: 0,
    schema: Total,
    onEvent({ user, amount }, { emit, setTimer }) {
      emit({ user, total: amount });
      if (amount === 1) setTimer(START_MS + 1000);
    },
    onTimer: ({ key, emit }) => [7, 8, 9].forEach((total) => emit({ ...key, total })),
  });
  const driver = await testDriver(pipeline("p", [resetting.latest("l", { by: ["user"] }).to(postgresTable("out"))]));
  await driver.push("events", [spend(1), spend(2, 1), { ...spend(0, 6), user: "b" }]);
  assert.equal(driver.table("out")[0].total, 9);
  await driver.restart();
  await driver.advance("1h");
  assert.equal(driver.table("out")[0].total, 2);
});

test("of the rows that a flatMap makes of one event, the last is the latest", async () => {
  const steps = events.flatMap(Total, ({ user }) => [4, 8, 12, 16].map((total) => ({ user, total })));
  const driver = await testDriver(pipeline("p", [steps.latest("l", { by: ["user"] }).to(postgresTable("out"))]));
  await driver.push("events", [spend(1)]);
  assert.equal(driver.table("out")[0].total, 16);
});

test("across groups, something that moves counts once in a window: open, closed and amended", async () => {
  for (const [windows, windowCount] of [[tumbling("1m"), 1], [hopping("2m", { every: "1m" }), 2]]) {
    const levels = events.window(windows).groupBy("place").latestAcrossGroupsBy("user")
      .aggregate("levels", { users: count(), amount: sum("amount") });
    const driver = await testDriver(pipeline("p", [levels.to(postgresTable("out"), topic("out"))]), { partitions: 4 });
    const seen = (user, place, amount, seconds) => ({ ...spend(amount, seconds), user, place });
    const rowsAre = (rows, expected) =>
      assert.deepEqual(
        rows.map(({ place, users, amount }) => `${place} ${users} ${amount}`).sort(),
        expected.flatMap((row) => new Array(windowCount).fill(row)),
      );
    await driver.push("events", [seen("a", "north", 1, 1), seen("b", "north", 2, 1), seen("c", "west", 4, 1)]);
    await driver.push("events", [seen("a", "south", 10, 3), seen("c", "east", 40, 3)], { partition: 1 });
    await driver.restart();
    await driver.push("events", [seen("a", "west", 99, 2)], { partition: 2 });
    const onTime = ["east 1 40", "north 1 2", "south 1 10"];
    rowsAre(driver.table("out"), onTime);
    await driver.advance("1h");
    rowsAre(driver.topic("out"), onTime);
    await driver.push("events", [seen("b", "south", 20, 9), seen("c", "north", 99, 0)]);
    rowsAre(driver.table("out"), ["east 1 40", "south 2 30"]);
  }
});
