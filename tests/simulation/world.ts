/** The production processor and sinks on simulated machines, over a log, tables and a bucket in memory. */
import { decodeMessage, partitionsOf, recordsOf } from "../../log/mod.ts";
import { NO_TIME, readProgress } from "../../process/formats/progress.ts";
import { cachedLookup } from "../../process/operators/lookup/lookup_cache.ts";
import { planOf } from "../../process/plan/plan.ts";
import { Rescalings } from "../../process/plan/rescalings.ts";
import { Topology } from "../../process/plan/topology.ts";
import { rescale } from "../../process/repair/rescale.ts";
import { runProcessor } from "../../process/runner/processor.ts";
import { MemoryFolder } from "../../process/state/disk/memory_folder.ts";
import { StateBudget } from "../../process/state/state_budget.ts";
import { runCustomSinks } from "../../sinks/custom/custom_sinks.ts";
import { Lake } from "../../sinks/parquet/lake.ts";
import { runParquetSink } from "../../sinks/parquet/parquet_sink.ts";
import { runTableSink } from "../../sinks/postgres/table_sink.ts";
import { TransientError } from "../../support/errors.ts";
import { aborted, runTogether, waitFor } from "../../support/retry.ts";
import { readTopic } from "../support/logs.ts";
import { Random } from "../support/random.ts";
import { readingsPipeline } from "../support/readings.ts";
import { ownerOf } from "../support/visits.ts";
import { Disks } from "./disks.ts";
import { FAULTS, Machine, STEPS } from "./machine.ts";
import { MemoryBroker, MemoryLog } from "./memory_log.ts";
import { encodeAsJson, MemoryBucket } from "./memory_store.ts";
import { MemoryTable, tableStore } from "./memory_tables.ts";
import { VirtualTime } from "./virtual_time.ts";

const RARE_STEPS = ["fence", "trim", "table open", "upload", "delta commit", "lookup"];

export class World {
  time = new VirtualTime(Date.UTC(2026, 2, 1, 23, 59, 41));
  bucket = new MemoryBucket();
  roll = { rollBytes: 3000, rollMs: 4000 };
  machines = [];
  errors = [];
  /** "FAULT at STEP", for each one injected. */
  faults = [];
  faultChance = 0;
  /** Whether some requests take hundreds of milliseconds. */
  hasJitter = false;
  /** While this is set, nobody starts a machine. */
  isDown = false;
  isolatesFailures = false;
  acceptGaps = false;
  expectsFailures = false;
  stateLimitBytes = 1e9;
  /** All that the machines have said, and among that the tasks that have stopped alone. */
  lines = [];
  stops = [];

  constructor(
    seed,
    brokerOptions = {},
    timeSettings = { quietMs: 3000, idleMs: 45_000 },
    pipeline = readingsPipeline("readings"),
  ) {
    this.plan = planOf(pipeline);
    this.tables = new Map(this.plan.tables.map(({ name, shape }) => [name, new MemoryTable(shape)]));
    [this.table] = this.tables.values();
    this.random = new Random(seed);
    this.disks = new Disks(new Random(~seed));
    this.timeSettings = timeSettings;
    this.broker = new MemoryBroker(this.time, this.random, { sessionTimeoutMs: 3000, ...brokerOptions });
    /** For the test's own use: it answers at once, and never fails. */
    this.log = new MemoryLog(this.broker, (_, effect) => Promise.resolve().then(effect));
  }

  faultAt(step) {
    const isRare = RARE_STEPS.includes(step);
    if (!STEPS.includes(step) || !this.random.chance(this.faultChance * (isRare ? 4 : 1))) return undefined;
    const fault = this.random.pick(FAULTS);
    this.faults.push(`${fault} at ${step}`);
    return fault;
  }

  hear(line) {
    this.lines.push(line);
    if (/has stopped\. The rest goes on/.test(line)) this.stops.push(line);
    else if (/is failing, and keeps trying/.test(line) && !this.expectsFailures) this.errors.push(new Error(line));
  }

  /** Ends every machine, by "stop" or by "crash". */
  async shutDown(how) {
    this.isDown = true;
    for (const machine of this.machines) machine[how]();
    this.rescaler?.crash();
    await this.runUntil(() => this.machines.every((machine) => !machine.isAlive), 60_000);
    await this.runFor(1000);
  }

  async eventIds(topic) {
    return (await readTopic(this.log, topic)).flatMap((text) => Number(/"id":([1-9]\d*)/.exec(text)?.[1]) || []);
  }

  /** `wrap` can stand between the machine and its network. */
  boot(wrap = (call) => call) {
    const machine = new Machine(this);
    const call = wrap(machine.call);
    const log = new MemoryLog(this.broker, call);
    const folderOf = this.disks.mount();
    const run = async (runtime) => {
      const topology = await waitFor(runtime, () => Topology.open(log, this.plan, runtime.signal));
      const shared = { log, topology, acceptGaps: this.acceptGaps, onReadiness() {} };
      const fetchOwners = (devices, signal) =>
        waitFor(
          { ...runtime, signal },
          () =>
            call(
              "lookup",
              () => new Map(devices.filter(ownerOf).map((device) => [device, { owner: ownerOf(device) }])),
            ),
        );
      const owners = cachedLookup(fetchOwners, runtime.clock);
      const resources = { lookupOf: () => owners };
      const lake = new Lake({
        ...runtime,
        log,
        store: this.bucket.store(call),
        encode: encodeAsJson,
        onAvailability() {},
      });
      await runTogether(runtime, [
        (runtime) =>
          runProcessor(
            { ...shared, resources, time: this.timeSettings, budget: new StateBudget(this.stateLimitBytes), folderOf },
            runtime,
          ),
        (runtime) => runTableSink({ ...shared, store: tableStore(this.tables, call) }, runtime),
        ...this.plan.customSinks.length > 0 ? [(runtime) => runCustomSinks(shared, runtime)] : [],
        ...this.plan.parquets.length > 0
          ? [(runtime) => runParquetSink({ ...shared, lake, roll: this.roll }, runtime)]
          : [],
      ]);
    };
    run(machine.runtime).catch((error) => error === machine.runtime.signal.reason || this.errors.push(error)).finally(
      () => machine.crash(),
    );
    this.machines.push(machine);
    return machine;
  }

  /** For `rewind` and `rescale`, beside machines that run the stages. */
  repairOptions(log, topology) {
    const budget = new StateBudget(this.stateLimitBytes);
    return {
      log,
      topology,
      resources: {},
      budget,
      scratch: new MemoryFolder(),
      runStages: ({ signal }) => aborted(signal),
    };
  }

  /** Rescales on a machine of its own, which faults befall like any other. It returns the machine. */
  rescale(taskCount, wrap = (call) => call) {
    const machine = new Machine(this);
    const log = new MemoryLog(this.broker, wrap(machine.call, machine));
    const run = async (runtime) => {
      const topology = await waitFor(runtime, () => Topology.open(log, this.plan, runtime.signal));
      await rescale({ ...this.repairOptions(log, topology), taskCount }, runtime);
      machine.hasFinished = true;
    };
    const isForeseen = (error) => error instanceof TransientError || /^Gave up the rescale/.test(error.message);
    run(machine.runtime).catch((error) => isForeseen(error) || this.errors.push(error)).finally(() => machine.crash());
    return machine;
  }

  /** How many tasks read a topic, by the last rescaling that has taken effect. */
  taskCountOf(topic) {
    const batches = this.broker.topics.get(this.plan.catalogTopic)?.[0].entries.map(({ batch }) => batch) ?? [];
    const facts = new Map(
      recordsOf(batches, 0).flatMap((record) => decodeMessage("catalog", record).entries).toArray().reverse(),
    );
    const rescalings = new Rescalings({ has: (name) => facts.has(name), get: (name) => facts.get(name) });
    return rescalings.taskCountOf(topic) ?? facts.get(`partitions of ${topic}`) ?? this.broker.topics.get(topic).length;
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
    const all = this.plan.sources.flatMap(({ inputTopic }) => partitionsOf(this.broker.describe(inputTopic)))
      .map((at) => progressOf(at).counts);
    return Object.fromEntries(
      Object.keys(all[0]).map((name) => [name, all.reduce((sum, counts) => sum + counts[name], 0)]),
    );
  }

  watermarkOf(step) {
    const { inputTopic } = this.plan.steps.find(({ name }) => name === step);
    const taskCount = this.taskCountOf(inputTopic);
    const notes = this.#positions().filter(({ topic, partition }) => topic === inputTopic && partition < taskCount).map(
      ({ note }) => JSON.parse(note),
    );
    return Math.min(...notes.map(({ watermarkMs }) => watermarkMs ?? NO_TIME));
  }

  isCaughtUp() {
    return this.#inputTopics().every((topic) =>
      this.broker.topics.has(topic) && this.#hasReached(topic, this.#endsOf(topic))
    );
  }

  /**
   * Waits, stage after stage, until all that has been written so far has come through. Idle partitions send watermarks
   * for ever, so there may be no moment at which all stages are caught up together.
   */
  async drain(reaches) {
    for (const topic of this.#inputTopics()) {
      if (!this.broker.topics.has(topic) && !await reaches(() => this.broker.topics.has(topic))) return false;
      const ends = this.#endsOf(topic);
      if (!this.#hasReached(topic, ends) && !await reaches(() => this.#hasReached(topic, ends))) return false;
    }
    return true;
  }

  /** Each comes after those that lead to it. */
  #inputTopics() {
    const { sources, steps, tables, parquets, customSinks } = this.plan;
    return [...sources, ...steps, ...tables, ...parquets, ...customSinks].map((reader) =>
      reader.inputTopic ?? reader.changesTopic
    );
  }

  #endsOf(topic) {
    return this.broker.topics.get(topic).map(({ end }) => end);
  }

  #hasReached(topic, ends) {
    const positions = this.#positions().filter((at) => at.topic === topic);
    return ends.slice(0, this.taskCountOf(topic)).every((end, partition) =>
      positions.some((at) => at.partition === partition && at.offset >= end)
    );
  }

  #positions() {
    return [...this.broker.positions.get(this.plan.id)?.values() ?? []];
  }
}
