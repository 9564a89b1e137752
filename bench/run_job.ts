/** Runs one engine over one input, and times it by what a reader of its committed results sees. */
import { partitionsOf, type RecordBatch, recordsOf } from "../log/mod.ts";
import type { Row } from "../process/api/columns.ts";
import { UserError } from "../support/errors.ts";
import { toText } from "../support/text.ts";
import type { Broker } from "./broker.ts";
import type { Engine } from "./engines.ts";
import { type Input, SPAN_MS, START_MS } from "./inputs.ts";

export interface JobRun {
  /**
   * To the last committed result: over all events where the engine shows when it begins, and otherwise from its first
   * result, over the events after that one's time. Results trail the reading, so the second way flatters a little.
   */
  readonly eventsPerSecond: number;
  /** The second way, from the result that is halfway. */
  readonly warmEventsPerSecond: number;
  readonly cpuSeconds: number;
  readonly peakMib: number;
  readonly firstResultSeconds: number;
  readonly lastResultSeconds: number;
}

interface Arrival {
  readonly atMs: number;
  readonly batches: readonly RecordBatch[];
}

export async function runJob(broker: Broker, engine: Engine, input: Input): Promise<JobRun> {
  await broker.reset();
  await broker.warm(input.topics);
  const topic = await broker.log.ensureTopic({ name: input.resultTopic, kind: "result" });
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
  let launchMs: number, peakMib: number, cpuSeconds: number, firstEventMs: number | undefined;
  try {
    await using program = engine.launch(broker, input);
    firstEventMs = await engine.begins?.(program, broker, input);
    await program.until(() => failure || resultCount >= input.results.size, 50);
    if (failure) throw failure;
    ({ launchMs, peakMib, cpuSeconds } = program);
  } finally {
    stop.abort();
    await reading;
  }

  const marks = checkedProgress(engine, input, arrivals);
  const [first, last] = [marks[0], marks.at(-1)!];
  const rateFrom = ({ atMs, share }: typeof first) => input.eventCount * (1 - share) / (last.atMs - atMs) * 1000;
  const start = firstEventMs ? { atMs: firstEventMs, share: 0 } : first;
  return {
    eventsPerSecond: rateFrom(start),
    warmEventsPerSecond: firstEventMs ? NaN : rateFrom(marks.find(({ share }) => share >= 0.5)!),
    cpuSeconds,
    peakMib,
    firstResultSeconds: engine.holdsResults ? NaN : (first.atMs - launchMs) / 1000,
    lastResultSeconds: (last.atMs - launchMs) / 1000,
  };
}

/** Throws unless the results are exactly the right ones. Events are spread evenly, so a result's time tells the share read. */
function checkedProgress(
  engine: Engine,
  input: Input,
  arrivals: readonly Arrival[],
): { atMs: number; share: number }[] {
  const missing = new Set(input.results);
  let readToMs = START_MS;
  return arrivals.map(({ atMs, batches }) => {
    for (const record of recordsOf(batches, 0)) {
      const result: Row = JSON.parse(toText(record.value()!));
      if (!missing.delete(input.lineOf(result))) {
        throw new UserError(`${engine.name} gave a result that is wrong or repeated: ${JSON.stringify(result)}`);
      }
      readToMs = Math.max(readToMs, input.timeOf(result));
    }
    return { atMs, share: (readToMs - START_MS) / SPAN_MS };
  });
}
