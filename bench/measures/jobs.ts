/** Kafka to Kafka, beside the peers. */
import { type Engine, FLINK, TIDEMARK } from "../engines.ts";
import { type Figures, printTable, ratio, repeat, shown } from "../figures.ts";
import { type Input, writeHits, writeShop } from "../inputs.ts";
import { type JobRun, runJob } from "../run_job.ts";
import type { Setup } from "../setup.ts";

const HEAD = ["Events/s", "In its second half", "Peak MiB", "First result, s", "Last result, s"];

function cellsOf(run: Figures<JobRun>): string[] {
  return [run.eventsPerSecond, run.warmEventsPerSecond, run.peakMib, run.firstResultSeconds, run.lastResultSeconds].map(
    shown,
  );
}

function describe({ eventCount, results }: Input): string {
  return `${eventCount.toLocaleString("en-US")} events, ${
    results.size.toLocaleString("en-US")
  } results, all of them right`;
}

async function compare({ broker, runs }: Setup, title: string, input: Input, peers: readonly Engine[]): Promise<void> {
  const all: Figures<JobRun>[] = [];
  for (const engine of [TIDEMARK, ...peers]) {
    await engine.install?.();
    all.push(await repeat(`${title}, ${engine.name}`, runs, () => runJob(broker, engine, input)));
  }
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
  await compare(setup, "The join", input, setup.peers.filter((peer) => peer === FLINK));
  await setup.broker.reset(input.topics);
}

/** The main job on other inputs. */
export async function measureVariants({ broker, runs, eventCount, logPath, mainInput }: Setup): Promise<void> {
  const variants = [
    ["As it is", mainInput],
    [
      "Fields in any order, with spaces",
      () => writeHits(broker, "shuffled", eventCount, { logPath, isShuffled: true }),
    ],
    ["No URL twice, and hardly an address", () => writeHits(broker, "unique", eventCount, { logPath, isUnique: true })],
    ["A tenth of the events", () => writeHits(broker, "fewer", eventCount / 10, { logPath })],
    ["Ten times the hosts", () => writeHits(broker, "wider", eventCount, { logPath, hostCount: 200 })],
  ] as const;
  const rows = [["Input", "Results", ...HEAD]];
  for (const [title, write] of variants) {
    const input = await write();
    const figures = await repeat(title, runs, () => runJob(broker, TIDEMARK, input));
    rows.push([title, input.results.size.toLocaleString("en-US"), ...cellsOf(figures)]);
    if (write !== mainInput) await broker.reset(input.topics);
  }
  printTable("The main job on other inputs", rows);
}
