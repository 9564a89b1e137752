/** Runs the production processor and sink on simulated machines, through faults, and checks what they leave. */
import assert from "node:assert/strict";
import { planOf } from "../../process/contract/plan.ts";
import { readProgress } from "../../process/contract/progress.ts";
import { Topology } from "../../process/contract/topology.ts";
import { runProcessor } from "../../process/runner/processor.ts";
import { StateBudget } from "../../process/runner/state_budget.ts";
import { runTableSink } from "../../sinks/table_sink.ts";
import { sleep } from "../../support/clock.ts";
import { runTogether, waitFor } from "../../support/retry.ts";
import { readJsonTopic } from "../support/logs.ts";
import { Random } from "../support/random.ts";
import { expectedRows, readingsPipeline, sorted } from "../support/readings.ts";
import { FAULTS, Machine, STEPS } from "./machine.ts";
import { MemoryBroker, MemoryLog } from "./memory_log.ts";
import { MemoryTable } from "./memory_tables.ts";
import { VirtualTime } from "./virtual_time.ts";
import { produce } from "./workload.ts";

const NAME = "readings";
const TRAFFIC_MS = 30_000;
const MAX_SETTLING_MS = 400_000;

export class World {
  time = new VirtualTime(Date.UTC(2026, 2, 1, 23, 59, 41));
  plan = planOf(readingsPipeline(NAME));
  table = new MemoryTable(this.plan.steps[0].node);
  machines = [];
  errors = [];
  /** "FAULT at STEP", for each one injected. */
  faults = [];
  faultChance = 0;

  constructor(seed, brokerOptions = {}, timeSettings = { quietMs: 3000, idleMs: 45_000 }) {
    this.random = new Random(seed);
    this.timeSettings = timeSettings;
    this.broker = new MemoryBroker(this.time, this.random, { sessionTimeoutMs: 3000, ...brokerOptions });
    /** For the test's own use: it answers at once, and never fails. */
    this.log = new MemoryLog(this.broker, (_, effect) => Promise.resolve().then(effect));
  }

  faultAt(step) {
    const isRare = step === "fence" || step === "trim" || step === "table open";
    if (!STEPS.includes(step) || !this.random.chance(this.faultChance * (isRare ? 4 : 1))) return undefined;
    const fault = this.random.pick(FAULTS);
    this.faults.push(`${fault} at ${step}`);
    return fault;
  }

  /** `wrap` can stand between the machine and its network. */
  boot(wrap = (call) => call) {
    const machine = new Machine(this);
    const call = wrap(machine.call);
    const log = new MemoryLog(this.broker, call);
    const run = async (runtime) => {
      const topology = await waitFor(runtime, () => Topology.open(log, this.plan, runtime.signal));
      const shared = { log, topology, acceptGaps: false, onReadiness() {} };
      await runTogether(runtime, [
        (runtime) =>
          runProcessor({ ...shared, resources: {}, time: this.timeSettings, budget: new StateBudget(1e9) }, runtime),
        (runtime) => runTableSink({ ...shared, store: this.table.store(call) }, runtime),
      ]);
    };
    run(machine.runtime).catch((error) => error === machine.runtime.signal.reason || this.errors.push(error)).finally(
      () => machine.crash(),
    );
    this.machines.push(machine);
    return machine;
  }

  async runUntil(isDone, limitMs) {
    const wasDone = await this.time.runUntil(() => this.errors.length > 0 || isDone(), limitMs);
    if (this.errors.length > 0) throw this.errors[0];
    return wasDone;
  }

  runFor(durationMs) {
    this.time.setTimer(durationMs, () => {});
    return this.runUntil(() => false, durationMs);
  }

  async counts() {
    const progressOf = await readProgress(this.log, this.plan);
    const all = this.broker.topics.get(NAME).map((_, partition) => progressOf({ topic: NAME, partition }).counts);
    return Object.fromEntries(
      Object.keys(all[0]).map((name) => [name, all.reduce((sum, counts) => sum + counts[name], 0)]),
    );
  }

  isCaughtUp() {
    const positions = [...this.broker.positions.get(this.plan.id)?.values() ?? []];
    const [{ inputTopic, tables: [{ changesTopic }] }] = this.plan.steps;
    return [NAME, inputTopic, changesTopic].every((topic) =>
      this.broker.topics.get(topic)?.every(({ end }, partition) =>
        positions.some((at) => at.topic === topic && at.partition === partition && at.offset === end)
      )
    );
  }
}

/** Keeps the wanted number of machines running, and while faults are on also adds, stops and upsets them. */
async function operate(world, wanted, kind) {
  const { time, random, broker } = world;
  while (true) {
    world.machines = world.machines.filter((machine) => machine.isAlive);
    const isChaos = world.faultChance > 0;
    if (world.machines.length < wanted || (isChaos && random.chance(0.03))) world.boot();
    else if (isChaos && random.chance(0.04)) random.pick(world.machines).stop();
    if (isChaos && kind === "wild") {
      if (random.chance(0.04)) {
        random.pick(world.machines).skewMs = random.pick([-3_600_000, -20_000, 20_000, 3_600_000]);
      }
      if (random.chance(0.01)) broker.ensure({ name: NAME, partitions: broker.describe(NAME).partitions + 1 });
    }
    if (!isChaos) { for (const machine of world.machines) machine.skewMs = 0; }
    await sleep(time, 500);
  }
}

/** Returns the world as it ended. Throws if the promise was not kept. */
export async function simulate(seed, brokerOptions) {
  const choice = new Random(-seed);
  const kind = choice.pick(["live", "backfill", "wild", "wild"]);
  const world = new World(seed, { partitions: choice.pick([1, 2, 3]), ...brokerOptions });
  world.broker.ensure({ name: NAME, partitions: choice.pick([1, 2, 4, 4, 12]) });
  world.faultChance = choice.pick([0.001, 0.005, 0.02]);

  let truth;
  produce(world, NAME, kind, TRAFFIC_MS).then((produced) => truth = produced, (error) => world.errors.push(error));
  operate(world, choice.pick([1, 2, 4]), kind).catch((error) => world.errors.push(error));
  await world.runUntil(() => truth !== undefined, 2 * TRAFFIC_MS);
  world.faultChance = 0;
  await world.runFor(10_000);

  const isSettled = () => world.isCaughtUp() && world.table.visibleRows().every((row) => row.is_closed);
  assert(await world.runUntil(isSettled, MAX_SETTLING_MS), "the stages caught up, and every window closed");
  await check(world, kind, truth);
  return world;
}

async function check(world, kind, truth) {
  const expected = expectedRows(truth.events);
  assert.deepEqual(sorted(world.table.visibleRows()), expected);

  const counts = await world.counts();
  const [results, late, dead] = await Promise.all(
    ["closed", "late", "dead"].map((suffix) => readJsonTopic(world.log, `${NAME}.${suffix}`)),
  );
  assert.deepEqual([counts.events, counts.dead, dead.length], [truth.events.length, truth.dead, truth.dead]);
  assert.equal(late.length, counts.late);

  if (kind !== "wild") {
    assert.equal(counts.late, 0);
    assert.deepEqual(sorted(results), expected);
    return;
  }
  const idOf = (row) => `${row.window_start} ${row.device}`;
  const readingsBy = (rows) => new Map(rows.map((row) => [idOf(row), row.readings]));
  const [all, lateOnes] = [readingsBy(expected), readingsBy(expectedRows(late))];
  assert.equal(readingsBy(results).size, results.length, "each result is emitted at most once");
  for (const row of results) {
    assert(row.readings <= all.get(idOf(row)) - (lateOnes.get(idOf(row)) ?? 0), "a result has no late event");
  }
}
