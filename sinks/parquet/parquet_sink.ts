import {
  Changelog,
  type Chunk,
  type Log,
  PartitionReader,
  partitionsOf,
  readMark,
  readRange,
  runTaskGroup,
  type Task,
  type Topic,
  type TopicPartition,
  Trimmer,
  type Writer,
} from "../../log/mod.ts";
import { publishProgress } from "../../process/formats/progress.ts";
import { type ParquetPlan, taskName, watchedAs, writerId } from "../../process/plan/plan.ts";
import type { Topology } from "../../process/plan/topology.ts";
import { assert } from "../../support/assert.ts";
import { TransientError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";
import { Backlog, type RollSettings } from "./backlog.ts";
import { type Checkpoint, CheckpointState, isRestoredSince, recoverCheckpoint } from "./checkpoint.ts";
import type { Written } from "./delta_table.ts";
import type { Lake } from "./lake.ts";
import type { RangeWriter } from "./range_files.ts";

/** Also without news, in case a zombie's last word replaced ours. */
const REPUBLISH_INTERVAL_MS = 30_000;
/** What is not written by then is left to the next owner. */
const LAST_ROLL_MS = 2500;
/** How often a task with nothing to write looks whether the lake still has its rows. */
const LAKE_CHECK_INTERVAL_MS = 60_000;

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
        {
          run: (runtime, onRunning) => new ParquetTask(options, plan, partition, runtime).run(onRunning),
          watched: watchedAs(`The sink of ${plan.name}/`, topology.plan, plan.stateTopic, partition),
        },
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
  readonly #stored = new CheckpointState();
  #checkpoint!: Checkpoint;
  #rowsTaken = 0;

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
    const topic = this.#topic;
    const { partition } = this.#at;
    const { signal } = this.#deadline;
    using _watch = lake.watch(runtime);
    // Before the fence, so that it cannot be ahead of what is restored.
    const writtenBefore = await lake.open(plan, signal);
    this.#writer = await log.fence(writerId(plan, partition));
    const { input } = await this.#changelog.restore(() => this.#stored, signal);
    this.#checkpoint = this.#stored.checkpointAt(input ?? { topic: topic.name, topicId: topic.id, offset: 0 });
    const recovery = {
      log,
      writer: this.#identity,
      prefix: plan.name,
      lakePlace: this.#lakePlace,
      found: writtenBefore(this.#identity),
      readAgain: () => this.#readWritten(),
      readAt: (version: number) => lake.writtenAt(plan, version, this.#identity, signal),
      acceptGaps,
      confirmOwnership: () => this.#writer.commit([this.#changelog.emptyWrite]),
    };
    await this.#commit(await recoverCheckpoint(this.#checkpoint, recovery, { ...runtime, signal }));
    if (this.#checkpoint.rangeEnd) await this.#finishRange();
    else await this.#publish();
  }

  get #identity(): RangeWriter {
    return { topic: this.#topic, partition: this.#at.partition, generation: this.#checkpoint.generation };
  }

  get #lakePlace(): string {
    return `${this.plan.name}/ in ${this.options.lake.location}`;
  }

  async #readWritten(): Promise<Written> {
    return (await this.options.lake.open(this.plan, this.#deadline.signal))(this.#identity);
  }

  async #follow(): Promise<void> {
    const { options: { log, roll }, runtime: { clock, signal } } = this;
    using reader = new PartitionReader(log, this.#at, this.#checkpoint.input, clock);
    let lakeCheckMs = clock.monotonicMs() + LAKE_CHECK_INTERVAL_MS;
    let backlog = new Backlog(roll, clock);
    const rollTo = async (endOffset: number) => {
      assert(endOffset > this.#checkpoint.input.offset, "a range begins where the last one ended, and is not empty");
      const mark = reader.placeAt(endOffset).mark ?? await readMark(log, this.#at, endOffset, this.#deadline.signal);
      await this.#commit({ ...this.#checkpoint, rangeEnd: { offset: endOffset, mark } });
      await this.#finishRange();
      lakeCheckMs = clock.monotonicMs() + LAKE_CHECK_INTERVAL_MS;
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
      if (clock.monotonicMs() < lakeCheckMs) continue;
      lakeCheckMs = clock.monotonicMs() + LAKE_CHECK_INTERVAL_MS;
      await this.#checkLake();
    }

    const endOffset = await log.offsetOf(this.#at, "stable");
    for await (const chunk of readRange(log, this.#at, reader.position, endOffset, this.#deadline.signal)) {
      await measure(chunk);
      if (backlog.isFull) await rollTo(chunk.nextOffset);
    }
    if (backlog.hasRows) await rollTo(Math.max(endOffset, reader.position));
  }

  async #checkLake(): Promise<void> {
    using _watch = this.options.lake.watch(this.runtime);
    if (this.#checkpoint.written!.offset > 0) this.#checkFollows(await this.#readWritten());
  }

  /** If the lake has gone back, the task starts again, and its recovery says what is missing. */
  #checkFollows(found: Written): void {
    const known = this.#checkpoint.written!;
    if (found.offset < known.offset || isRestoredSince(known, found)) {
      throw new TransientError(`${this.#lakePlace} has gone back`);
    }
  }

  async #finishRange(): Promise<void> {
    const { options: { lake, topology }, runtime: { clock, meter } } = this;
    const { input, rangeEnd, generation } = this.#checkpoint;
    const range = { ...this.#identity, fromOffset: input.offset, toOffset: rangeEnd!.offset };
    const before = this.#checkpoint.written!;
    const startMs = clock.monotonicMs();
    using _watch = lake.watch(this.runtime);
    const written = await lake.write(this.plan, range, this.#deadline.signal, before.offset);
    assert(written.offset >= range.toOffset, "the lake has a range once it has been written");
    this.#checkFollows(written);
    const rows = written.rowCount - before.rowCount;
    this.#rowsTaken += rows;
    const labels = { pipeline: topology.plan.name, stage: "sink", name: `${this.plan.name}/` } as const;
    meter?.(labels, { eventsIn: rows, eventsOut: rows, commitMs: clock.monotonicMs() - startMs });
    await this.#commit({ input: { ...input, ...rangeEnd }, rangeEnd: undefined, generation, written });
    await this.#publish();
    this.#inputTrimmer.trimBefore(this.#checkpoint.input.offset);
  }

  async #commit(checkpoint: Checkpoint): Promise<void> {
    this.#stored.keep(this.#checkpoint = checkpoint);
    const { write, obsoleteBefore } = await this.#changelog.prepare(
      this.#stored,
      checkpoint.input,
      this.runtime.clock.monotonicMs(),
    );
    await this.#writer.commit([write]);
    this.#stateTrimmer.trimBefore(obsoleteBefore ?? 0);
  }

  #publish(offset = this.#checkpoint.input.offset): Promise<void> {
    return publishProgress(this.options.log, this.options.topology.plan, this.#at, {
      offset,
      rowsTaken: this.#rowsTaken,
    });
  }
}
