/** Kafka to Kafka, beside the peers. */
import { type Engine, FLINK, LARGE_FLINK, TIDEMARK } from "../engines.ts";
import { type Figures, inTurns, printTable, ratio, shown } from "../figures.ts";
import { type Input, writeHits, writeShop } from "../inputs.ts";
import { type JobRun, runJob } from "../run_job.ts";
import type { Setup } from "../setup.ts";

const HEAD = ["Events/s", "In its second half", "Peak MiB", "CPU, s", "First result, s", "Last result, s"];

function cellsOf(run: Figures<JobRun>): string[] {
  return [
    run.eventsPerSecond,
    run.warmEventsPerSecond,
    run.peakMib,
    run.cpuSeconds,
    run.firstResultSeconds,
    run.lastResultSeconds,
  ].map(
    shown,
  );
}

function describe({ eventCount, results }: Input): string {
  return `${eventCount.toLocaleString("en-US")} events, ${
    results.size.toLocaleString("en-US")
  } results, all of them right`;
}

async function compare({ broker, runs }: Setup, title: string, input: Input, peers: readonly Engine[]): Promise<void> {
  for (const peer of peers) await peer.install?.();
  const all = await inTurns(
    runs,
    [TIDEMARK, ...peers].map((engine) => [`${title}, ${engine.name}`, () => runJob(broker, engine, input)]),
  );
  const [own, ...others] = all;
  printTable(`${title}: ${describe(input)}`, [
    ["Engine", ...HEAD],
    ...[TIDEMARK, ...peers].map(({ name }, index) => [name, ...cellsOf(all[index])]),
  ]);
  if (peers.length === 0) return;
  printTable("Tidemark's whole run against each peer's better rate", [
    ["Peer", "Faster", "Less memory", "Sooner to a first result"],
    ...others.map((peer, index) => [
      peers[index].name,
      ratio(own.eventsPerSecond, Math.max(peer.eventsPerSecond.median, peer.warmEventsPerSecond.median || 0)),
      ratio(peer.peakMib, own.peakMib),
      ratio(peer.firstResultSeconds, own.firstResultSeconds),
    ]),
  ]);
}

export async function measureMain(setup: Setup): Promise<void> {
  await compare(setup, "The main job", await setup.mainInput(), setup.peers);
}

export async function measureJoin(setup: Setup): Promise<void> {
  const input = await writeShop(setup.broker, setup.eventCount / 10);
  await compare(setup, "The join", input, setup.peers.includes(FLINK) ? [LARGE_FLINK] : []);
  await setup.broker.reset(input.topics);
}

export async function measureShuffled(setup: Setup): Promise<void> {
  const { broker, eventCount, logPath, peers } = setup;
  const input = await writeHits(broker, "shuffled", eventCount, { logPath, isShuffled: true });
  await compare(setup, "Fields in any order, with spaces", input, peers.filter((peer) => peer === FLINK));
  await broker.reset(input.topics);
}

/** The main job on other inputs. */
export async function measureVariants({ broker, runs, eventCount, logPath, mainInput }: Setup): Promise<void> {
  const variants = [
    ["As it is", await mainInput()],
    ["A tenth of the events", await writeHits(broker, "fewer", eventCount / 10, { logPath })],
    // Most keys are rare, so ten times as many in a window takes this.
    ["A hundred times the hosts", await writeHits(broker, "wider", eventCount, { logPath, hostCount: 2000 })],
    ["No URL twice, and hardly an address", await writeHits(broker, "unique", eventCount, { logPath, isUnique: true })],
  ] as const;
  const all = await inTurns(runs, variants.map(([title, input]) => [title, () => runJob(broker, TIDEMARK, input)]));
  const secondsOf = (index: number) => variants[index][1].eventCount / all[index].eventsPerSecond.median;
  printTable("The main job on other inputs", [
    ["Input", "Results", "Time against the first, without start-up", ...HEAD],
    ...variants.map(([title, { results }], index) => [
      title,
      results.size.toLocaleString("en-US"),
      ratio(secondsOf(index), secondsOf(0)),
      ...cellsOf(all[index]),
    ]),
  ]);
  await broker.reset(variants.slice(1).flatMap(([, { topics }]) => topics));
}
