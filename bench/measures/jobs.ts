/** Kafka to Kafka, beside the peers. */
import { ADVANTAGE_HEADS, advantageCells, advantageOf, cellsOf, printAdvantages, RUN_HEADS } from "../comparison.ts";
import { type Engine, FLINK, LARGE_FLINK } from "../engines.ts";
import { counted, type Figures, inTurns, printTable, shown } from "../figures.ts";
import { writeHits } from "../inputs/hits.ts";
import type { Input } from "../inputs/input.ts";
import { writeOrdersToCount, writeOrdersToPassOn } from "../inputs/orders.ts";
import { writePageViews } from "../inputs/page_views.ts";
import { writeReadings } from "../inputs/readings.ts";
import { writeShop } from "../inputs/shop.ts";
import { runJob } from "../run_job.ts";
import type { Setup } from "../setup.ts";
import type { Run } from "../timing.ts";
import { sumOf } from "../usage.ts";

interface Job {
  readonly title: string;
  /** The sizes give Flink about as long to warm up in each job. */
  write(setup: Setup): Promise<Input>;
}

const JOBS: Readonly<Record<string, Job>> = {
  count: {
    title: "A count by two keys",
    write: ({ broker, eventCount, samples }) => writeHits(broker, "hits", eventCount, { samples }),
  },
  devices: {
    title: "Count, average and maximum for 2,000 devices",
    write: async ({ broker, eventCount }) =>
      (await writeReadings(broker, "readings", eventCount / 2)).inputOf("devices"),
  },
  three_keys: {
    title: "A filter and a map, then counts by three keys",
    write: ({ broker, eventCount }) => writeOrdersToCount(broker, "orders", eventCount / 2),
  },
  sessions: {
    title: "Sessions of short-lived users",
    write: ({ broker, eventCount }) => writePageViews(broker, "page_views", eventCount * 3 / 10),
  },
  half_hour: {
    title: "A 30-minute window every minute",
    write: async ({ broker, eventCount }) =>
      (await writeReadings(broker, "readings", eventCount / 2)).inputOf("half_hour"),
  },
  filter_map: {
    title: "A filter and a map from topic to topic",
    write: ({ broker, eventCount }) => writeOrdersToPassOn(broker, "orders", eventCount * 4 / 10),
  },
};

export const JOB_NAMES: string[] = Object.keys(JOBS);

/** Returns Tidemark's figures, then those of each peer. It deletes the input. */
async function compare(setup: Setup, title: string, input: Input, peers: readonly Engine[]): Promise<Figures<Run>[]> {
  const { broker, runs, tidemark } = setup;
  for (const peer of peers) await peer.install?.();
  const engines = [tidemark, ...peers];
  const all = await inTurns(
    runs,
    engines.map((engine) => [`${title}, ${engine.name}`, () => runJob(broker, engine, input)]),
  );
  printTable(
    `${title}: ${counted(input.eventCount)} events, ${counted(input.results.size)} results, all of them right`,
    [
      ["Engine", ...Object.values(RUN_HEADS)],
      ...engines.map(({ name }, index) => [name, ...cellsOf(all[index], RUN_HEADS)]),
    ],
  );
  printAdvantages(engines.map(({ name }) => name), all);
  await broker.reset(input.topics);
  return all;
}

interface Outcome {
  readonly title: string;
  readonly own: Figures<Run>;
  readonly flink: Figures<Run> | undefined;
}

export async function measureJobs(setup: Setup): Promise<void> {
  const outcomes: Outcome[] = [];
  for (const name of setup.jobNames) {
    const { title, write } = JOBS[name];
    // The other peers have only the count.
    const peers = setup.peers.filter((peer) => peer === FLINK || name === "count");
    const [own, ...others] = await compare(setup, title, await write(setup), peers);
    outcomes.push({ title, own, flink: others[peers.indexOf(FLINK)] });
  }
  printSummary(outcomes);
}

function printSummary(outcomes: readonly Outcome[]): void {
  const head = ["Job", "Tidemark's events/s", "Its peak MiB"];
  const rows = outcomes.map(({ title, own }) => [title, shown(own.eventsPerSecond), shown(own.peakMib)]);
  const advantages = outcomes.flatMap(({ own, flink }) => flink ? [advantageOf(own, flink)] : []);
  if (advantages.length === 0) return printTable("The jobs from Kafka to Kafka", [head, ...rows]);
  const means = advantageCells((name) => Math.exp(sumOf(advantages, (one) => Math.log(one[name])) / advantages.length));
  printTable("The jobs from Kafka to Kafka, against Flink", [
    [...head, ...Object.values(ADVANTAGE_HEADS)],
    ...rows.map((row, index) => [...row, ...advantageCells((name) => advantages[index][name])]),
    ["Geometric mean", "", "", ...means],
  ]);
}

export async function measureJoin(setup: Setup): Promise<void> {
  const input = await writeShop(setup.broker, setup.eventCount / 10);
  await compare(setup, "The join", input, setup.peers.includes(FLINK) ? [LARGE_FLINK] : []);
}

export async function measureShuffled(setup: Setup): Promise<void> {
  const { broker, eventCount, samples, peers } = setup;
  const input = await writeHits(broker, "shuffled", eventCount, { samples, isShuffled: true });
  await compare(setup, "The count, with fields in any order and spaces", input, peers.filter((peer) => peer === FLINK));
}
