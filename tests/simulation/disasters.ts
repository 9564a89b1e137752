/** Loses a part of the history in the middle of a run. Either nothing is lost, or a task stops and says so. */
import assert from "node:assert/strict";
import { internalInputsOf } from "../../process/plan/plan.ts";
import { Random } from "../support/random.ts";
import { expectedRows, readingsPipeline, sorted } from "../support/readings.ts";
import { operate, stateLimitOf } from "./simulation.ts";
import { produce } from "./workload.ts";
import { World } from "./world.ts";

const PHASE_MS = 12_000;
const MAX_SETTLING_MS = 120_000;

/** Each takes a backup, and returns the function that goes back to it. */
export const DISASTERS = {
  "the log is restored": ({ broker }) => broker.backUp(),
  "a source partition loses its end": ({ broker, random }) =>
    broker.backUpPartition({
      topic: "readings",
      partition: random.between(0, broker.describe("readings").partitions - 1),
    }),
  "a changelog loses its end": ({ broker, plan }) =>
    broker.backUpPartition({ topic: plan.sources[0].stateTopic, partition: 0 }),
  "rows are lost on their way": ({ broker, plan, random }) => {
    const at = { topic: random.pick(internalInputsOf(plan)), partition: 0 };
    const restore = broker.backUpPartition(at);
    // Its reader may have fallen behind, and then never sees what is lost.
    const showRest = random.chance(0.7) ? broker.hideRest(at) : undefined;
    return () => (showRest?.(), restore());
  },
  "the database is restored": ({ tables }) => {
    const restores = [...tables.values()].map((table) => table.backUp());
    return () => restores.forEach((restore) => restore());
  },
  "the lake is restored": ({ bucket }) => bucket.backUp(),
};

const linesOf = (rows) =>
  rows.map(({ device, value, at }) => `${device} ${value ?? null} ${new Date(at).getTime()}`).sort();

/** Returns the world as it ended, with `outcome`. Throws if the promise was not kept. */
export async function simulateDisaster(seed, brokerOptions) {
  const choice = new Random(-seed);
  const disaster = choice.pick(Object.keys(DISASTERS));
  const options = { partitions: choice.pick([1, 2]), ...brokerOptions };
  const world = new World(seed, options, undefined, readingsPipeline("readings", { hasArchive: true }));
  Object.assign(world, { hasJitter: true, isolatesFailures: true, stateLimitBytes: stateLimitOf(seed) });
  world.broker.ensure({ name: "readings", partitions: choice.pick([1, 2, 3]) });
  const traffic = async (phase) => {
    let truth;
    const produced = produce(world, ["readings"], { kind: "live", durationMs: PHASE_MS, phase });
    produced.then((given) => truth = given, (error) => world.errors.push(error));
    // Requests that are sent again come within the last seconds.
    await world.runUntil(() => truth !== undefined, 2 * PHASE_MS);
    await world.runFor(9000);
    return truth.events[0];
  };
  const drain = () =>
    world.drain((isDone) => world.runUntil(() => isDone() || world.stops.length > 0, MAX_SETTLING_MS));

  operate(world, choice.pick([1, 2]), "live").catch((error) => world.errors.push(error));
  world.faultChance = choice.pick([0, 0.005]);
  const first = await traffic(1);
  world.faultChance = 0;
  assert(await drain());
  const goBack = DISASTERS[disaster](world);
  const second = await traffic(2);
  if (disaster !== "rows are lost on their way") assert(await drain());
  const lakeRowCount = () =>
    ["readings", "readings_closed"].reduce((sum, name) => sum + world.bucket.committedRowsOf(name).length, 0);

  const isDown = disaster === "the log is restored" || choice.chance(0.5);
  if (isDown) await world.shutDown(choice.pick(["crash", "stop"]));
  const rowsBefore = lakeRowCount();
  goBack();
  const rowsLost = rowsBefore - lakeRowCount();
  const keptIds = await world.eventIds("readings");
  await world.runFor(1000);
  // While nothing runs, new events take the offsets that were lost.
  const third = await traffic(3);
  world.isDown = false;
  await world.runFor(70_000);
  assert(await drain(), "the stages caught up, or one has stopped and said why");

  const stops = world.stops.splice(0);
  if (stops.length > 0) {
    assert(stops.every((message) => /--accept-gaps/.test(message)), stops.join("\n"));
    await world.shutDown("stop");
    Object.assign(world, { acceptGaps: true, isDown: false });
    await world.runFor(10_000);
    assert(await drain());
    assert.deepEqual(world.stops, []);
  }
  world.outcome = `${disaster}, ${stops.length > 0 ? "and a task stops" : "and nothing stops"}`;

  const all = [...first, ...second, ...third];
  const inTable = linesOf(world.tables.get("readings_events").visibleRows());
  const inLake = linesOf(world.bucket.committedRowsOf("readings"));
  const countIn = (lines, line) => lines.filter((other) => other === line).length;
  const allLines = linesOf(all);
  if (stops.length === 0) {
    assert(
      all.length === new Set([...keptIds, ...third.map(({ id }) => id)]).size,
      "events that were lost are reported",
    );
    assert.deepEqual([inTable, inLake], [allLines, allLines]);
    assert.deepEqual(sorted(world.table.visibleRows()), expectedRows(all));
  }
  for (const line of disaster === "a changelog loses its end" ? [] : linesOf([...first, ...third])) {
    assert.deepEqual([countIn(inTable, line), countIn(inLake, line)], [
      countIn(allLines, line),
      countIn(allLines, line),
    ], line);
  }
  if (disaster === "the database is restored") assert.deepEqual(stops, []);
  if (disaster === "the lake is restored") {
    const said = new Set(world.lines.filter((line) => /as --accept-gaps allows/.test(line)));
    const reported = [...said].map((line) => Number(/is missing (\d+) row/.exec(line)[1]));
    assert.equal(reported.reduce((sum, count) => sum + count, 0), rowsLost);
  }
  return world;
}
