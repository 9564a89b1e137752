/** How Tidemark's time and memory follow the events and the keys. */
import { counted, inTurns, printTable, ratio, shown } from "../figures.ts";
import { writeHits } from "../inputs/hits.ts";
import type { Input } from "../inputs/input.ts";
import { writeReadings } from "../inputs/readings.ts";
import { runJob } from "../run_job.ts";
import type { Setup } from "../setup.ts";

type Variant = readonly [title: string, input: Input];

export async function measureScaling(setup: Setup): Promise<void> {
  const { broker, eventCount, samples } = setup;
  await compareInputs(setup, "The count on other inputs", [
    ["A tenth of the events", await writeHits(broker, "fewer", eventCount / 10, { samples })],
    ["Ten times the events", await writeHits(broker, "usual", eventCount, { samples })],
    // Most keys are rare, so ten times as many in a window takes a hundred times the hosts.
    ["And ten times the keys", await writeHits(broker, "wider", eventCount, { samples, hostCount: 2000 })],
    ["Or no URL or address twice", await writeHits(broker, "unique", eventCount, { samples, isUnique: true })],
  ]);
  const readings = async (topic: string, count: number, deviceCount: number) =>
    (await writeReadings(broker, topic, count, deviceCount)).inputOf("devices");
  await compareInputs(setup, "The devices on other inputs", [
    ["A tenth of the events", await readings("fewer", eventCount / 20, 2000)],
    ["Ten times the events", await readings("usual", eventCount / 2, 2000)],
    ["And ten times the keys", await readings("wider", eventCount / 2, 20_000)],
  ]);
}

/** The second variant is the job's usual input. It is set against the first, and the later ones against it. */
async function compareInputs(setup: Setup, title: string, variants: readonly Variant[]): Promise<void> {
  const { broker, tidemark, runs } = setup;
  const all = await inTurns(runs, variants.map(([name, input]) => [name, () => runJob(broker, tidemark, input)]));
  const secondsOf = (index: number) => variants[index][1].eventCount / all[index].eventsPerSecond.median;
  printTable(`${title}, with all results right. The second row is set against the first, and later ones against it`, [
    ["Input", "Events", "Results", "Time, without start-up", "Memory", "Events/s", "Peak MiB"],
    ...variants.map(([name, { eventCount, results }], index) => {
      const base = index <= 1 ? 0 : 1;
      return [
        name,
        counted(eventCount),
        counted(results.size),
        ratio(secondsOf(index), secondsOf(base)),
        ratio(all[index].peakMib, all[base].peakMib),
        shown(all[index].eventsPerSecond),
        shown(all[index].peakMib),
      ];
    }),
  ]);
  await broker.reset(variants.flatMap(([, { topics }]) => topics));
}
