/** What keeps state, topics and groups from growing or churning. */
import assert from "node:assert/strict";
import { test } from "node:test";
import audience from "../../examples/audience/pipeline.ts";
import { draftsOf } from "../../log/records/batch.ts";
import { BareResults } from "../../process/formats/row_change.ts";
import { sleep } from "../../support/clock.ts";
import { readTopic, records } from "../support/logs.ts";
import { World } from "./world.ts";

function writeReadings(world, devices, at = world.time.nowMs()) {
  world.broker.write({
    topic: "readings",
    partition: 0,
    records: records(...devices.map((device) => ({ device, at }))),
  });
}

/** The size of the records that the log holds of a topic now, as they are stored. */
function heldBytesOf({ broker }, topic) {
  const held = broker.topics.get(topic).flatMap(({ entries, start }) =>
    entries.filter(({ nextOffset }) => nextOffset > start)
  );
  return held.reduce((sum, { batch }) => sum + (batch?.records.length ?? 0), 0);
}

function worldWithSource() {
  const world = new World(1);
  world.broker.ensure({ name: "readings", partitions: 1 });
  return world;
}

test("a closed window leaves the changelog, and internal topics do not grow with history", async () => {
  const world = worldWithSource();
  const { steps: [{ stateTopic, inputTopic }], sources: [source], tables: [{ changesTopic }] } = world.plan;
  const sizes = () =>
    Promise.all(
      [source.stateTopic, inputTopic, stateTopic, changesTopic].map(async (name) =>
        (await readTopic(world.log, name)).length
      ),
    );
  const runMinutes = async (minutes) => {
    for (let tick = 0; tick < minutes * 12; tick++) {
      writeReadings(world, ["a", "b", "c"]);
      await world.runFor(5000);
    }
  };
  world.boot();
  writeReadings(world, ["only once"]);
  await world.runFor(2000);
  assert.match((await readTopic(world.log, stateTopic)).join(), /only once/);
  await runMinutes(2);
  assert.doesNotMatch((await readTopic(world.log, stateTopic)).join(), /only once/);

  await runMinutes(180);
  const [sourceState, input, state, changes] = await sizes();
  assert(sourceState < 100 && input < 100 && state < 100, `${[sourceState, input, state]}`);
  assert(changes < 70 * 12 * 2, "about an hour of changes is kept");
  const [sourceStateBytes, inputBytes, stateBytes, changesBytes] = [
    source.stateTopic,
    inputTopic,
    stateTopic,
    changesTopic,
  ]
    .map((topic) => heldBytesOf(world, topic));
  assert(Math.max(sourceStateBytes, inputBytes, stateBytes) < 30_000, `${[sourceStateBytes, inputBytes, stateBytes]}`);
  assert(changesBytes < 70 * 12 * 1000, `${changesBytes}`);
});

test("large accumulators are not written whole at every commit, and the table still ends up with them", async () => {
  const world = new World(1, {}, undefined, audience);
  world.broker.ensure({ name: "views", partitions: 1 });
  const written = { input: 0, internal: 0 };
  const write = world.broker.write.bind(world.broker);
  world.broker.write = (given, transaction) => {
    for (const { bytes } of draftsOf(given)) {
      written[given.topic === "views" ? "input" : "internal"] += bytes.length;
    }
    return write(given, transaction);
  };
  const at = new Date(world.time.nowMs()).toISOString();
  let visitors = 0;
  const view = (count) => {
    const events = Array.from(
      { length: count },
      () => ({ page: `/${visitors % 50}`, visitor: `visitor-${visitors++}`, at }),
    );
    world.broker.write({ topic: "views", partition: 0, records: records(...events) });
  };
  const first = world.boot();
  view(40_000);
  await world.runFor(2000);
  Object.assign(written, { input: 0, internal: 0 });
  for (let tick = 0; tick < 400; tick++) {
    view(50);
    await world.runFor(50);
  }
  await world.runFor(1000);
  assert(written.internal < 2 * written.input, JSON.stringify(written));
  assert(heldBytesOf(world, world.plan.steps[0].stateTopic) < 3 * 50 * 4096);
  assert.equal(world.table.visibleRows().reduce((sum, row) => sum + row.views, 0), 60_000);

  const results = world.table.visibleRows();
  const bareCount = () => [...world.table.rows.values()].filter(([, , , state]) => state instanceof BareResults).length;
  assert.equal(bareCount(), 50);
  first.crash();
  world.boot();
  assert(await world.runUntil(() => bareCount() === 0, 30_000));
  assert.deepEqual(world.table.visibleRows(), results);
});

test("during a backlog a window that closes is written once, and open rows show when it is over", async () => {
  const world = worldWithSource();
  const startMs = world.time.nowMs() - 3_600_000;
  for (let second = 0; second < 3000; second++) writeReadings(world, ["a", "b"], startMs + 1000 * second);
  const kinds = [];
  const apply = world.table.apply.bind(world.table);
  world.table.apply = (changes) => (kinds.push(...changes.map(([kind]) => kind)), apply(changes));
  world.boot();
  assert(await world.runUntil(() => world.isCaughtUp(), 30_000));
  const rows = world.table.visibleRows();
  assert.equal(rows.reduce((sum, row) => sum + row.readings, 0), 6000);
  assert(rows.some((row) => !row.is_closed));
  assert.equal(kinds.length, rows.length);
});

test("a slow restore and a stalled sink move no task, and the sink stops reading", async () => {
  const world = worldWithSource();
  const first = world.boot();
  writeReadings(world, ["a"]);
  await world.runFor(2000);
  first.stop();
  await world.runFor(2000);

  const calls = [];
  let isStalled = true;
  const slowed = (call) => async (step, effect) => {
    calls.push(step);
    while (step === "table commit" && isStalled && calls.filter((name) => name === step).length > 1) {
      await sleep(world.time, 1000);
    }
    const answer = await call(step, effect);
    // The restore comes right after the fence.
    if (step === "fence") await sleep(world.time, 20_000);
    return answer;
  };
  const read = world.broker.read.bind(world.broker);
  let sinkFetches = 0;
  world.broker.read = (at, offset) => {
    const fetched = read(at, offset);
    if (fetched && at.topic === world.plan.tables[0].changesTopic) sinkFetches++;
    return fetched;
  };
  world.boot(slowed);
  world.boot(slowed);
  await world.runFor(5000);
  const owners = () =>
    JSON.stringify(
      [...world.broker.groups.values()].map((group) => [...group.values()].map(({ id, owned }) => [id, owned])),
    );
  const [ownersBefore, fencesBefore] = [owners(), calls.filter((step) => step === "fence").length];
  for (let second = 0; second < 60; second++) {
    writeReadings(world, ["a"]);
    await world.runFor(1000);
    assert.equal(owners(), ownersBefore);
  }
  assert.equal(calls.filter((step) => step === "fence").length, fencesBefore);
  assert(sinkFetches <= 5, `${sinkFetches} fetches`);

  isStalled = false;
  assert(await world.runUntil(() => world.isCaughtUp(), 60_000));
  assert.equal(world.table.visibleRows().reduce((sum, row) => sum + row.readings, 0), 61);
});

test("trims that fail hold nothing up", async () => {
  const world = worldWithSource();
  world.boot((call) => (step, effect) =>
    step === "trim" ? Promise.reject(new Error("a replica lags")) : call(step, effect)
  );
  for (let tick = 0; tick < 30; tick++) {
    writeReadings(world, ["a"]);
    await world.runFor(5000);
  }
  assert.equal(world.table.visibleRows().reduce((sum, row) => sum + row.readings, 0), 30);
});
