/** Runs one engine over one input, and times it by what a reader of its committed results sees. */
import { partitionsOf, type RecordBatch, recordsOf } from "../log/mod.ts";
import { UserError } from "../support/errors.ts";
import { toText } from "../support/text.ts";
import type { Broker } from "./broker.ts";
import type { Engine } from "./engines.ts";
import { type Input, type Result, resultTopicOf } from "./inputs/input.ts";
import { RightResults } from "./right_results.ts";
import { type Mark, type Run, shareBefore, timingOf } from "./timing.ts";

/** An engine that has given results and then none for this long has lost the others. */
export const MAX_SILENCE_MS = 90_000;

interface Arrival {
  readonly atMs: number;
  readonly batches: readonly RecordBatch[];
}

export async function runJob(broker: Broker, engine: Engine, input: Input): Promise<Run> {
  await broker.reset();
  await broker.warm(input.topics);
  const topic = await broker.log.ensureTopic({ name: resultTopicOf(input.job), kind: "result" });
  const stop = new AbortController();
  const arrivals: Arrival[] = [];
  let resultCount = 0;
  let failure: unknown;
  // Results are only counted now, and read afterwards, so that the engine has the cores.
  const reading = Promise.all(
    partitionsOf(topic).map(async (at) => {
      for (let offset = 0;;) {
        const { batches, nextOffset } = await broker.log.fetch(at, offset, stop.signal);
        if (batches.length > 0) arrivals.push({ atMs: performance.now(), batches });
        for (const { recordCount } of batches) resultCount += recordCount;
        offset = nextOffset;
      }
    }).map((reader) => reader.catch((error: unknown) => failure = error)),
  );
  const isSilent = () => performance.now() - (arrivals.at(-1)?.atMs ?? Infinity) > MAX_SILENCE_MS;

  const watch = async () => {
    const isReading = broker.watchForReading(input.topics);
    const brokerCpuBeforeSeconds = broker.cpuSeconds;
    await using program = engine.launch(broker, input);
    const firstReadMs = await program.until(isReading);
    await program.until(() => failure || resultCount >= input.results.size || isSilent(), 50);
    if (failure) throw failure;
    const { launchMs, peakMib, cpuSeconds } = program;
    return { launchMs, firstReadMs, peakMib, cpuSeconds, brokerCpuSeconds: broker.cpuSeconds - brokerCpuBeforeSeconds };
  };
  const { launchMs, firstReadMs, peakMib, cpuSeconds, brokerCpuSeconds } = await watch().finally(() => {
    stop.abort();
    return reading;
  });

  const timing = timingOf(input.eventCount, { launchMs, firstReadMs, marks: checkedMarks(engine, input, arrivals) });
  return {
    ...timing,
    ...engine.holdsResults ? { laterEventsPerSecond: NaN, warmEventsPerSecond: NaN, firstResultSeconds: NaN } : {},
    cpuMicroseconds: 1e6 * cpuSeconds / input.eventCount,
    brokerCpuMicroseconds: 1e6 * brokerCpuSeconds / input.eventCount,
    peakMib,
  };
}

/** Throws unless the results are exactly the right ones. */
function checkedMarks(engine: Engine, input: Input, arrivals: readonly Arrival[]): Mark[] {
  const right = new RightResults(`${engine.name}'s job ${input.job}`, input.results);
  let share = 0;
  const marks = arrivals.map(({ atMs, batches }) => {
    for (const record of recordsOf(batches, 0)) {
      const value = record.value();
      if (!value) throw new UserError(`${engine.name} gave a result with no value.`);
      const result: Result = JSON.parse(toText(value));
      right.tickOff(input.lineOf(result));
      share = Math.max(share, input.timeOf ? shareBefore(input.timeOf(result)) : right.shareSeen);
    }
    return { atMs, share };
  });
  right.checkNoneIsMissing();
  return marks;
}
