/** What it costs Tidemark that windows overlap. */
import { cellsOf, RUN_HEADS } from "../comparison.ts";
import { counted, inTurns, printTable, ratio } from "../figures.ts";
import { writeReadings } from "../inputs/readings.ts";
import { runJob } from "../run_job.ts";
import type { Setup } from "../setup.ts";

export async function measureHopping({ broker, tidemark, runs, eventCount }: Setup): Promise<void> {
  const readings = await writeReadings(broker, "readings", eventCount / 2);
  // Both give a row for each device every minute, so they differ in the overlap and little else.
  const windows = [
    { title: "Tumbling, a minute", input: readings.inputOf("devices") },
    { title: "Hopping, an hour every minute", input: readings.inputOf("full_hour") },
  ];
  const all = await inTurns(runs, windows.map(({ title, input }) => [title, () => runJob(broker, tidemark, input)]));
  printTable(`A hopping window of 60 slices: ${counted(eventCount / 2)} events, and all results right`, [
    ["Window", "Results", "Of the tumbling rate", ...Object.values(RUN_HEADS)],
    ...windows.map(({ title, input }, index) => [
      title,
      counted(input.results.size),
      ratio(all[index].eventsPerSecond, all[0].eventsPerSecond),
      ...cellsOf(all[index], RUN_HEADS),
    ]),
  ]);
  await broker.reset(windows[0].input.topics);
}
