import {
  Changelog,
  type Chunk,
  type Log,
  PartitionReader,
  partitionsOf,
  readRange,
  resumeOffset,
  runTaskGroup,
  stateCell,
  type Task,
  type Topic,
  type TopicPartition,
  Trimmer,
  type Writer,
} from "../../log/mod.ts";
import { publishProgress } from "../../process/formats/progress.ts";
import { type ParquetPlan, taskName, writerId } from "../../process/plan/plan.ts";
import type { Topology } from "../../process/plan/topology.ts";
import { UserError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";
import { Backlog, type RollSettings } from "./backlog.ts";
import type { Lake } from "./lake.ts";

/** Also without news, in case a zombie's last word replaced ours. */
const REPUBLISH_INTERVAL_MS = 30_000;
/** What is not written by then is left to the next owner. */
const LAST_ROLL_MS = 2500;

export interface ParquetSinkOptions {
  readonly log: Log;
  readonly topology: Topology;
  readonly lake: Lake;
  readonly roll: RollSettings;
  readonly acceptGaps: boolean;
  onReadiness(isReady: boolean): void;
}

/** Writes this member's share of one pipeline's Parquet, until the signal aborts. */
export function runParquetSink(options: ParquetSinkOptions, runtime: Runtime): Promise<void> {
  const { log, topology, onReadiness } = options;
  const tasks = new Map(
    topology.plan.parquets.flatMap((plan) =>
      partitionsOf(topology.topic(plan.inputTopic)).map(({ partition }): [string, Task] => [
        taskName(plan.name, partition),
        (runtime, onRunning) => new ParquetTask(options, plan, partition, runtime).run(onRunning),
      ])
    ),
  );
  return runTaskGroup(log, runtime, { name: topology.plan.parquetGroup, tasks: () => tasks, onReadiness });
}

/**
 * Rolls one partition, a range of offsets at a time. A range is committed to the log, fenced, before any of it is
 * uploaded, and whoever comes next finishes that very range. So no two files ever overlap, whatever a zombie does.
 */
class ParquetTask {
  readonly #topic: Topic;
  readonly #at: TopicPartition;
  readonly #changelog: Changelog;
  readonly #inputTrimmer: Trimmer;
  readonly #stateTrimmer: Trimmer;
  /** Aborts some time after the task is told to stop. */
  readonly #deadline = new AbortController();
  #writer!: Writer;
  /** The lake has every row before this. */
  #offset = 0;
  #rowsTaken = 0;
  /** Where the range that has been committed, but not yet written, ends. */
  #rangeEnd: number | null = null;
  readonly state = { range_end: stateCell(() => this.#rangeEnd, (stored) => this.#rangeEnd = stored) };

  constructor(
    private readonly options: ParquetSinkOptions,
    private readonly plan: ParquetPlan,
    partition: number,
    private readonly runtime: Runtime,
  ) {
    const stateAt = { topic: plan.stateTopic, partition };
    this.#topic = options.topology.topic(plan.inputTopic);
    this.#at = { topic: plan.inputTopic, partition };
    this.#changelog = new Changelog(options.log, stateAt);
    this.#inputTrimmer = new Trimmer(options.log, this.#at, runtime);
    this.#stateTrimmer = new Trimmer(options.log, stateAt, runtime);
  }

  async run(onRunning: () => void): Promise<void> {
    const { clock, signal } = this.runtime;
    let cancelDeadline: (() => void) | undefined;
    const startDeadline = () =>
      cancelDeadline = clock.setTimer(LAST_ROLL_MS, () => this.#deadline.abort(signal.reason));
    signal.addEventListener("abort", startDeadline);
    try {
      await this.#recover();
      onRunning();
      await this.#follow();
    } finally {
      signal.removeEventListener("abort", startDeadline);
      cancelDeadline?.();
    }
  }

  async #recover(): Promise<void> {
    const { options: { log, lake, acceptGaps }, plan, runtime } = this;
    const [topic, { partition }] = [this.#topic, this.#at];
    // Before the fence, so that it cannot be ahead of what is restored.
    const writtenTo = await lake.open(plan, { topic, partition }, this.#deadline.signal);
    this.#writer = await log.fence(writerId(plan, partition));
    const { input } = await this.#changelog.restore(() => this, this.#deadline.signal);
    const stored = input ?? { topic: topic.name, topicId: topic.id, offset: 0 };
    if (writtenTo > (this.#rangeEnd ?? stored.offset)) {
      throw new UserError(
        `${plan.name}/ in ${lake.location} has rows that ${log.description} has no record of writing, as after a restore ` +
          "of the log from a backup. Going on would lose rows: move that prefix away, and a new one is begun.",
      );
    }
    this.#offset = await resumeOffset(log, runtime.reporter, {
      reader: `The sink of ${plan.name}/`,
      topic,
      partition,
      stored,
      acceptGaps,
      confirmOwnership: () => this.#writer.commit([this.#changelog.emptyWrite]),
    });
    if (this.#offset !== stored.offset) this.#rangeEnd = null;
    if (this.#rangeEnd !== null) await this.#finishRange();
    else await this.#publish();
  }

  async #follow(): Promise<void> {
    const { options: { log, roll }, runtime: { clock, signal } } = this;
    using reader = new PartitionReader(log, this.#at, this.#offset, clock);
    let backlog = new Backlog(roll, clock);
    const rollTo = async (endOffset: number) => {
      this.#rangeEnd = endOffset;
      await this.#commit();
      await this.#finishRange();
      backlog = new Backlog(roll, clock);
    };
    const measure = async (chunk: Chunk) => {
      for (let endOffset; (endOffset = backlog.add(chunk)) !== undefined;) {
        await rollTo(endOffset);
        chunk = { ...chunk, fromOffset: endOffset };
      }
    };
    while (!signal.aborted) {
      const waitMs = backlog.isCaughtUp ? backlog.dueMs - clock.monotonicMs() : Infinity;
      const chunk = await reader.next(Math.min(waitMs, REPUBLISH_INTERVAL_MS), signal);
      if (chunk) await measure(chunk);
      if (backlog.shouldRoll) await rollTo(reader.position);
      // Past any transaction markers, which `status` should not show as lag.
      else if (!backlog.hasRows) await this.#publish(reader.position);
    }

    const endOffset = await log.offsetOf(this.#at, "stable");
    for await (const chunk of readRange(log, this.#at, reader.position, endOffset, this.#deadline.signal)) {
      await measure(chunk);
      if (backlog.isFull) await rollTo(chunk.nextOffset);
    }
    if (backlog.hasRows) await rollTo(Math.max(endOffset, reader.position));
  }

  async #finishRange(): Promise<void> {
    const range = {
      topic: this.#topic,
      partition: this.#at.partition,
      fromOffset: this.#offset,
      toOffset: this.#rangeEnd!,
    };
    const { clock, meter } = this.runtime;
    const startMs = clock.monotonicMs();
    const rows = await this.options.lake.write(this.plan, range, this.#deadline.signal);
    this.#rowsTaken += rows;
    const labels = { pipeline: this.options.topology.plan.name, stage: "sink", name: `${this.plan.name}/` } as const;
    meter?.(labels, { eventsIn: rows, eventsOut: rows, commitMs: clock.monotonicMs() - startMs });
    [this.#offset, this.#rangeEnd] = [range.toOffset, null];
    await this.#commit();
    await this.#publish();
    this.#inputTrimmer.trimBefore(this.#offset);
  }

  async #commit(): Promise<void> {
    const input = { topic: this.#topic.name, topicId: this.#topic.id, offset: this.#offset };
    const { write, obsoleteBefore } = await this.#changelog.prepare(this, input, this.runtime.clock.monotonicMs());
    await this.#writer.commit([write]);
    this.#stateTrimmer.trimBefore(obsoleteBefore ?? 0);
  }

  #publish(offset = this.#offset): Promise<void> {
    return publishProgress(this.options.log, this.options.topology.plan, this.#at, {
      offset,
      rowsTaken: this.#rowsTaken,
    });
  }
}
