/** State beyond the budget, on the production processor and sink, in simulated time. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { readProblems } from "../../log/mod.ts";
import { draftsOf } from "../../log/records/batch.ts";
import { pipeline, postgresTable, source, timestamp, z } from "../../mod.ts";
import { readProgress } from "../../process/formats/progress.ts";
import { crowdLines, crowdRound, expectedCrowdLines } from "../support/crowd.ts";
import { readJsonTopic, readTopic, records } from "../support/logs.ts";
import { caseCount } from "../support/thoroughness.ts";
import { CrowdWorld } from "./crowd_world.ts";
import { operate } from "./simulation.ts";
import { World } from "./world.ts";

const SMALL = { userCount: 600, stateLimitBytes: 40_000 };

/** Notes, for each transaction from now on, how many records it writes to each topic and how large they are. */
function watchCommits({ broker }) {
  const commits = new Map();
  const write = broker.write.bind(broker);
  broker.write = (given, transaction) => {
    if (!commits.has(transaction)) commits.set(transaction, []);
    for (const { recordCount, bytes } of transaction ? draftsOf(given) : []) {
      commits.get(transaction).push({ topic: given.topic, recordCount, sizeBytes: bytes.length });
    }
    return write(given, transaction);
  };
  return (pattern, figure) =>
    Math.max(
      ...commits.values().map((writes) =>
        writes.filter(({ topic }) => pattern.test(topic)).reduce((sum, write) => sum + write[figure], 0)
      ),
    );
}

/** Counts the bytes of steps' changelogs that are fetched from now on. */
function watchRestores({ broker }) {
  const fetched = { bytes: 0 };
  const read = broker.read.bind(broker);
  broker.read = (at, ...rest) => {
    const answer = read(at, ...rest);
    if (/-(hops|visits|paired|timed)-state$/.test(at.topic)) {
      for (const batch of answer?.batches ?? []) fetched.bytes += batch.records.length;
    }
    return answer;
  };
  return fetched;
}

async function spilledWorld(options = SMALL) {
  const world = new CrowdWorld(options);
  world.disks.nextIndex = 0;
  world.boot();
  await world.send(0, 1);
  await world.shutDown("crash");
  return world;
}

test("every kind of step keeps within the budget, and closes any number of keys of one time in pieces", async () => {
  const world = new CrowdWorld(SMALL);
  world.boot();
  await world.send(0, 1, 2);
  await world.runFor(2000);
  const progressOf = await readProgress(world.log, world.plan);
  const sizes = world.plan.steps.map(({ inputTopic }) => progressOf({ topic: inputTopic, partition: 0 }).state);
  assert(sizes.every(({ diskBytes }) => diskBytes > 10_000), JSON.stringify(sizes));
  assert(sizes.reduce((sum, { memoryBytes }) => sum + memoryBytes, 0) <= SMALL.stateLimitBytes);
  assert.deepEqual(crowdLines(world.tables.get("crowd_hops").visibleRows()), expectedCrowdLines(600).hops);

  const largestCommit = watchCommits(world);
  await world.finish();
  assert(largestCommit(/^crowd\./, "recordCount") < 100);
  // A minute later the changelogs have had their snapshots.
  await world.runFor(61_000);
  world.write([{ user: "end", n: 0, at: Date.UTC(2020, 0, 2) }]);
  await world.catchUp();
  assert(world.disks.files.reduce((sum, { content }) => sum + content.lengthBytes, 0) < 5000, "the disk is given back");
});

for (const [where, stateLimitBytes] of [["on disk", 20_000], ["in memory", 150_000]]) {
  test(`crashes and zombies in the middle of closing give each row once, with state mostly ${where}`, async () => {
    for (let seed = 1; seed <= caseCount(15); seed++) {
      const world = new CrowdWorld({ userCount: 150, stateLimitBytes, seed, partitions: 1 + seed % 2 });
      world.faultChance = 0.02;
      operate(world, 2, "live").catch((error) => world.errors.push(error));
      await world.send(0, 1);
      await world.send(2);
      await world.finish();
      assert(world.faults.length > 0);
    }
  });
}

test("a large snapshot takes several commits, and a worker with no disk restores from it", async () => {
  const world = await spilledWorld();
  world.boot();
  const largestCommit = watchCommits(world);
  const { stateTopic } = world.plan.steps.find(({ name }) => name === "visits");
  const changelog = world.broker.partition({ topic: stateTopic, partition: 0 });
  // These count for nothing, and make the changelog outgrow the state.
  for (let round = 0; changelog.start === 0; round++) {
    assert(round < 100);
    world.write(
      crowdRound(100, 0).map((event) => ({
        ...event,
        user: "end",
        at: event.at - 1e6 * (round + 1) + Math.floor(1e6 * world.random.next()),
      })),
    );
    await world.catchUp();
  }
  assert((await readTopic(world.log, stateTopic)).filter((text) => text.includes('"isPiece"')).length > 3);
  assert(largestCommit(/-visits-state$/, "sizeBytes") < SMALL.stateLimitBytes / 4);
  await world.shutDown("crash");
  world.disks.nextIndex = 1;
  world.boot();
  await world.send(2);
  await world.finish();
});

test("a worker that keeps its disk reads only what that lacks", async () => {
  const fetchedWith = async (diskIndex) => {
    const world = await spilledWorld();
    const fetched = watchRestores(world);
    world.disks.nextIndex = diskIndex;
    world.boot();
    await world.send(2);
    await world.finish();
    assert.deepEqual(world.lines, []);
    return fetched.bytes;
  };
  const [kept, lost] = [await fetchedWith(0), await fetchedWith(1)];
  assert(kept < lost / 20, `${kept} bytes against ${lost}`);
});

const MISFITS = {
  "a flipped bit in each run": [/is damaged: the file .* fails its checksum/, ({ disks }) => {
    for (const { name, content } of disks.files) if (name.endsWith(".run")) content.bytes[20] ^= 1;
  }],
  "runs that are cut short": [/has the wrong size/, ({ disks }) => {
    for (const { name, content } of disks.files) if (name.endsWith(".run")) content.lengthBytes--;
  }],
  "runs that are missing": [/is missing/, ({ disks }) => {
    for (const { name, folder } of disks.files) if (name.endsWith(".run")) folder.remove(name);
  }],
  "a damaged manifest": [/its manifest fails its checksum/, ({ disks }) => {
    for (const { name, content } of disks.files) if (name === "manifest") content.bytes[60] ^= 1;
  }],
  "the files of another log, with the same offsets": [/belongs to another log/, async (world) => {
    world.disks = (await spilledWorld({ ...SMALL, userCount: 599 })).disks;
  }],
};

for (const [misfit, [message, cause]] of Object.entries(MISFITS)) {
  test(`a worker notices ${misfit}, says so, and rebuilds`, async () => {
    const world = await spilledWorld();
    await cause(world);
    world.boot();
    await world.send(2);
    await world.finish();
    const said = world.lines.filter((line) => message.test(line) && /It is rebuilt from the log/.test(line));
    assert.equal(said.length, world.plan.steps.length, world.lines.join("\n"));
  });
}

test("a worker whose files are from before another worker's work catches up from them", async () => {
  const world = new CrowdWorld(SMALL);
  for (const round of [0, 1, 2]) {
    world.disks.nextIndex = round % 2;
    world.boot();
    await world.send(round);
    if (round < 2) await world.shutDown("crash");
  }
  await world.finish();
});

test("a full disk pauses the steps with a message, and they go on once there is room", async () => {
  const world = new CrowdWorld(SMALL);
  world.disks.isFull = true;
  world.boot();
  for (const round of [0, 1, 2]) world.write(crowdRound(SMALL.userCount, round));
  await world.runFor(20_000);
  const problemOf = await readProblems(world.log, world.plan.problemsReader);
  for (const { stateTopic } of world.plan.steps) {
    const { state, message } = problemOf({ topic: stateTopic, partition: 0 });
    assert.deepEqual([state, /No space left/.test(message)], ["failing", true]);
  }
  world.disks.isFull = false;
  await world.finish();
});

test("open rows that were held back at a crash reach the table, though they are on disk by then", async () => {
  const world = new CrowdWorld({ ...SMALL, stateLimitBytes: 1e9 });
  // A source that has a backlog makes its steps hold their open rows back.
  const read = world.broker.read.bind(world.broker);
  world.broker.read = (at, ...rest) => {
    const fetched = read(at, ...rest);
    return fetched && /^crowd$|-input$/.test(at.topic) ? { ...fetched, stableOffset: 1e9 } : fetched;
  };
  const isHeld = async (step) =>
    (await readTopic(world.log, `tidemark-crowd-${step}-state`)).at(-1)?.includes('["open_rows",3]');
  for (const round of [2, 0, 1]) world.write(crowdRound(SMALL.userCount, round));
  const machine = world.boot();
  while (!world.broker.describe("tidemark-crowd-hops-state") || !await isHeld("hops")) await world.runFor(1);
  machine.crash();
  assert.deepEqual(world.tables.get("crowd_hops").visibleRows(), []);

  world.broker.read = read;
  world.stateLimitBytes = SMALL.stateLimitBytes;
  world.boot();
  await world.catchUp();
  for (const step of ["hops", "visits"]) {
    assert.deepEqual(crowdLines(world.tables.get(`crowd_${step}`).visibleRows()), expectedCrowdLines(600)[step]);
  }
  assert.deepEqual(await readJsonTopic(world.log, "crowd.hops"), []);
  await world.finish();
});

test("keys with large state are handled a few at a time, though their timers share one time", async () => {
  const schema = z.object({ key: z.string(), at: timestamp() });
  const step = source("events", { schema, time: "at", lateness: "0s" }).keyed("large", {
    by: ["key"],
    initial: { text: "" },
    schema: z.object({ key: z.string() }),
    onEvent(_, { state, setTimer }) {
      state.text = "x".repeat(20_000);
      setTimer(5000);
    },
    onTimer: ({ key, emit }) => emit(key),
  });
  const world = new World(1, {}, undefined, pipeline("p", [step.to(postgresTable("out"))]));
  world.stateLimitBytes = 400_000;
  world.broker.ensure({ name: "events", partitions: 1 });
  const largestCommit = watchCommits(world);
  const events = Array.from({ length: 300 }, (_, key) => ({ key: `${key}`, at: 0 }));
  world.broker.write({ topic: "events", partition: 0, records: records(...events, { key: "last", at: 9000 }) });
  world.boot();
  assert(await world.runUntil(() => world.table.visibleRows().length >= 300, 60_000));
  // The state is 6 MB.
  assert(largestCommit(/-large-state$/, "sizeBytes") < 600_000);
});

test("one hot key of 100 KB among 20,000 small ones leaves the changelog at a few times the state", async () => {
  const events = source("events", {
    schema: z.object({ key: z.string(), at: timestamp() }),
    time: "at",
    lateness: "0s",
  });
  const step = events.keyed("hot", {
    by: ["key"],
    initial: { n: 0, text: "" },
    schema: z.object({}),
    onEvent({ key }, { state }) {
      state.n++;
      if (key === "hot") state.text = "x".repeat(100_000);
    },
  });
  const world = new World(1, {}, undefined, pipeline("p", [step.to(postgresTable("out"))]));
  world.broker.ensure({ name: "events", partitions: 1 });
  const write = (keys) =>
    world.broker.write({
      topic: "events",
      partition: 0,
      records: records(...keys.map((key) => ({ key, at: world.time.nowMs() }))),
    });
  write(Array.from({ length: 20_000 }, (_, key) => `key ${key}`));
  world.boot();
  let highestBytes = 0;
  for (let second = 0; second < 120; second++) {
    write(["hot"]);
    await world.runFor(1000);
    const { entries } = world.broker.partition({ topic: world.plan.steps[0].stateTopic, partition: 0 });
    highestBytes = Math.max(highestBytes, entries.reduce((sum, { batch }) => sum + (batch?.records.length ?? 0), 0));
  }
  // The state is 2 MB, and 12 MB of changes have been written.
  assert(highestBytes > 2e6 && highestBytes < 7e6, `${highestBytes} bytes`);
});
