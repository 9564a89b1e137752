/** How long a new owner takes to read a step's state, after a short history and after a long one. */
import { partitionsOf, readRange, recordsOf } from "../../log/mod.ts";
import { readProgress } from "../../process/formats/progress.ts";
import { planOf } from "../../process/plan/plan.ts";
import { UserError } from "../../support/errors.ts";
import { toText } from "../../support/text.ts";
import { formatTime } from "../../support/time.ts";
import { TIDEMARK } from "../engines.ts";
import { printTable, repeat, shown } from "../figures.ts";
import { START_MS } from "../inputs.ts";
import job from "../jobs/web_traffic.ts";
import type { Program } from "../program.ts";
import type { Setup } from "../setup.ts";

const TOPIC = "open_keys";
const PLAN = planOf(job, { sourceTopics: new Map([["web_traffic", TOPIC]]) });

export async function measureRestore(setup: Setup): Promise<void> {
  const { broker, runs, eventCount } = setup;
  const keyCount = eventCount / 10;
  const rows = [["Events so far", "Launch to every task running, s", "Peak MiB"]];
  const launch = () => TIDEMARK.launch(broker, { job: "hits", topics: [TOPIC], eventCount });
  await broker.reset();
  let rounds = 0;
  for (const wantedRounds of [1, 5]) {
    for (; rounds < wantedRounds; rounds++) await broker.fill(TOPIC, oneForEachKey(keyCount), []);
    {
      await using program = launch();
      await program.until(() => hasCaughtUp(setup), 200);
    }
    const { seconds, peakMib } = await repeat(`Restore after ${rounds} events a key`, runs, async () => {
      await using program = launch();
      return { seconds: (await program.says(/Ready, on/) - program.launchMs) / 1000, peakMib: program.peakMib };
    });
    rows.push([(rounds * keyCount).toLocaleString("en-US"), shown(seconds), shown(peakMib)]);
  }
  await checkRestored(setup, launch, keyCount, rounds);
  printTable(`A restore of ${keyCount.toLocaleString("en-US")} open keys`, rows);
  await broker.reset([TOPIC]);
}

/** Closes the window, so that the state shows. */
async function checkRestored(setup: Setup, launch: () => Program, keyCount: number, hitsAKey: number): Promise<void> {
  const { broker, broker: { log } } = setup;
  await broker.fill(TOPIC, [], [JSON.stringify({ url: "/", event_time: formatTime(START_MS + 3_600_000) })]);
  {
    await using program = launch();
    await program.until(() => hasCaughtUp(setup), 200);
  }
  let [rowCount, rightCount] = [0, 0];
  for (const at of partitionsOf((await log.describeTopic("bench_hits"))!)) {
    for await (const chunk of readRange(log, at, 0, await log.offsetOf(at, "stable"), new AbortController().signal)) {
      for (const record of recordsOf(chunk.batches, chunk.fromOffset)) {
        rowCount++;
        if (JSON.parse(toText(record.value()!)).num_hits === hitsAKey) rightCount++;
      }
    }
  }
  if (rowCount !== keyCount || rightCount !== keyCount) {
    throw new UserError(`After a restore, ${rightCount} of ${rowCount} rows were right, for ${keyCount} keys.`);
  }
}

function* oneForEachKey(keyCount: number): Generator<string> {
  const event_time = formatTime(START_MS);
  for (let key = 0; key < keyCount; key++) {
    yield JSON.stringify({
      url: "/",
      host: `site-${key % 20}.example`,
      referrer: `https://example.com/${key}`,
      event_time,
    });
  }
}

async function hasCaughtUp({ broker: { log } }: Setup): Promise<boolean> {
  const progressOf = await readProgress(log, PLAN);
  for (const { inputTopic } of [...PLAN.sources, ...PLAN.steps]) {
    const topic = await log.describeTopic(inputTopic);
    if (!topic) return false;
    for (const at of partitionsOf(topic)) if (progressOf(at)?.offset !== await log.offsetOf(at, "end")) return false;
  }
  return true;
}
