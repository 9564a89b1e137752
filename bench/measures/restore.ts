/** How long a new owner takes to read a step's state, after a short history and after a long one. */
import { partitionsOf, readRange, recordsOf } from "../../log/mod.ts";
import { UserError } from "../../support/errors.ts";
import { toText } from "../../support/text.ts";
import { formatTime } from "../../support/time.ts";
import { printTable, repeat, shown } from "../figures.ts";
import { resultTopicOf } from "../inputs/input.ts";
import { START_MS } from "../inputs/timeline.ts";
import type { Program } from "../program.ts";
import type { Setup } from "../setup.ts";
import { catchUp } from "./catching_up.ts";

const TOPIC = "open_keys";

export async function measureRestore(setup: Setup): Promise<void> {
  const { broker, runs, eventCount, tidemark } = setup;
  const keyCount = eventCount / 10;
  const rows = [["Events so far", "Launch to every task running, s", "Peak MiB"]];
  const launch = () => tidemark.launch(broker, { job: "count", topics: [TOPIC], eventCount });
  await broker.reset();
  let rounds = 0;
  for (const wantedRounds of [1, 5]) {
    for (; rounds < wantedRounds; rounds++) await broker.fill(TOPIC, oneForEachKey(keyCount), []);
    {
      await using program = launch();
      await catchUp(broker, program, "count", TOPIC);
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
    await catchUp(broker, program, "count", TOPIC);
  }
  let [rowCount, rightCount] = [0, 0];
  for (const at of partitionsOf((await log.describeTopic(resultTopicOf("count")))!)) {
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
