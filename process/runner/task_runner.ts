import {
  type Changelog,
  type Chunk,
  FencedError,
  GoneBackError,
  PartitionReader,
  type PreparedCommit,
  resumeOffset,
  type StoredOffset,
  type TopicPartition,
  Trimmer,
  type Writer,
} from "../../log/mod.ts";
import { assert } from "../../support/assert.ts";
import { sleep } from "../../support/clock.ts";
import { PermanentError } from "../../support/errors.ts";
import type { Measures } from "../../support/meter.ts";
import type { Runtime } from "../../support/retry.ts";
import { NO_TIME, publishProgress, type StateSize } from "../formats/progress.ts";
import { writerId } from "../plan/plan.ts";
import type { DiskState } from "../state/disk/disk_state.ts";
import { DamagedFileError, type StateFolder } from "../state/disk/folder.ts";
import type { StateBudget } from "../state/state_budget.ts";
import type { SourcePacer } from "../time/source_pacer.ts";
import type { TaskLogic } from "./task_logic.ts";
import { checkForLostWrites, type StartingTask } from "./lost_writes.ts";
import { TaskState } from "./task_state.ts";
import type { UnreadOutput } from "./unread_output.ts";

/** An event crosses two of these and the sink, and is to show within a second. */
const COMMIT_INTERVAL_MS = 100;
/** A commit writes as much as a hundred events do. So a source waits longer while it has at most so many records to commit. */
const SPARSE_COMMITS = [{ maxRecords: 10, intervalMs: 750 }, { maxRecords: 100, intervalMs: 250 }];
/** It grows towards this for as long as a task is catching up, as more events then share each partial. */
const MAX_COMMIT_INTERVAL_MS = 1000;
/** Also without news, in case a zombie's last word replaced ours. */
const REPUBLISH_INTERVAL_MS = 30_000;
const OUTPUT_CHECK_INTERVAL_MS = 30_000;
const PAUSE_MS = 50;
const INPUT_TRIM_INTERVAL_MS = 30_000;

export interface TaskSpec<S extends TaskLogic> extends StartingTask {
  readonly budget: StateBudget;
  /** Left out for a task whose state stays in memory. */
  readonly folder?: StateFolder;
  readonly acceptGaps: boolean;
  /** The input of any but a source is the task's alone, to be read from offset 0 and trimmed once committed. */
  readonly kind: "source" | "step" | "sink";
  createLogic(disk: DiskState): S;
  createPacer?(logic: S): SourcePacer;
  /** Called when reading goes on somewhere other than right after what the task has seen. */
  onGap?(logic: S): void;
  onChunk?(chunk: Chunk): void;
  onCommitted?(logic: S): void;
}

/**
 * Runs one task until its signal aborts. Any failure ends it and its memory with it: the next attempt begins from the
 * last commit, so it never matters whether a commit that failed went through.
 */
export async function runTask<S extends TaskLogic>(
  spec: TaskSpec<S>,
  runtime: Runtime,
  onRunning: () => void,
): Promise<void> {
  const { topology, plan, partition, budget } = spec;
  const changelog = topology.changelogOf(plan, partition, budget.snapshotCommitBytes);
  using state = new TaskState({ ...spec, changelog }, runtime);
  try {
    using loop = await recover(spec, changelog, state, runtime);
    await loop.run(onRunning);
  } catch (error) {
    if (error instanceof DamagedFileError) state.noteDamage(error);
    throw error;
  }
}

/** The order of recovery: fence, then read what was committed, then check that the input goes on from there. */
async function recover<S extends TaskLogic>(
  spec: TaskSpec<S>,
  changelog: Changelog,
  state: TaskState<S>,
  runtime: Runtime,
): Promise<TaskLoop<S>> {
  const { log, topology, plan, partition } = spec;
  const writer = await log.fence(writerId(plan, partition));
  if (spec.kind !== "sink") await topology.settleRescalings();
  if (partition >= topology.topic(plan.inputTopic).partitions) throw new FencedError(writerId(plan, partition));
  const policy = { acceptGaps: spec.acceptGaps, confirmOwnership: () => writer.commit([changelog.emptyWrite]) };
  const input = await state.restore().catch(async (error: unknown) => {
    // To a zombie, a changelog that a rescaling has emptied looks like one that was lost.
    if (error instanceof PermanentError) await policy.confirmOwnership();
    throw error;
  });
  const topic = topology.topic(plan.inputTopic);
  const beginning = { topic: topic.name, topicId: topic.id, offset: 0 };
  const expected = input ?? beginning;
  const output = await checkForLostWrites(spec, expected, policy, runtime);
  const place = await resumeOffset(log, runtime, {
    ...policy,
    reader: `The task for ${spec.description}`,
    topic,
    partition,
    stored: input ?? (spec.kind === "source" ? undefined : beginning),
  });
  if (place.offset !== expected.offset || topic.id !== expected.topicId) spec.onGap?.(state.logic);
  return new TaskLoop(spec, runtime, state, writer, output, place);
}

class TaskLoop<S extends TaskLogic> implements Disposable {
  readonly #at: TopicPartition;
  readonly #inputTrimmer: Trimmer;
  readonly #stateTrimmer: Trimmer;
  #hasBacklog = false;
  #backlogIntervalMs = COMMIT_INTERVAL_MS;
  #isDirty = false;
  #committedAtMs = -Infinity;
  #publishedAtMs = -Infinity;
  #publishedOffset: number;
  #inputTrimmedAtMs = -Infinity;
  #outputCheckedAtMs: number;
  #measured = { memoryBytes: 0, diskBytes: 0 };
  #committed: { readonly offset: number; readonly watermarkMs: number } | undefined;
  readonly #pacer: SourcePacer | undefined;

  constructor(
    private readonly spec: TaskSpec<S>,
    private readonly runtime: Runtime,
    private readonly state: TaskState<S>,
    private readonly writer: Writer,
    private readonly output: UnreadOutput,
    /** Where the task has consumed to. */
    private input: StoredOffset,
  ) {
    this.#at = { topic: input.topic, partition: spec.partition };
    // A task that starts with rows to make up for shows as a little behind until it has.
    this.#publishedOffset = Math.max(0, input.offset - 1);
    this.#pacer = spec.createPacer?.(state.logic);
    this.#outputCheckedAtMs = runtime.clock.monotonicMs();
    this.#inputTrimmer = new Trimmer(spec.log, this.#at, runtime);
    this.#stateTrimmer = new Trimmer(spec.log, { ...this.#at, topic: spec.plan.stateTopic }, runtime);
  }

  async run(onRunning: () => void): Promise<void> {
    const { spec, state: { logic, account }, runtime: { clock, signal } } = this;
    const pacer = this.#pacer;
    using reader = new PartitionReader(spec.log, this.#at, this.input, clock);
    const endOffset = await spec.log.offsetOf(this.#at, "stable");
    this.#hasBacklog = this.input.offset < endOffset;
    pacer?.noteEndAtStart(endOffset);
    account.onPressure = () => reader.interrupt();
    await this.#commit();
    onRunning();
    // A step may have been stopped in the middle of moving time on.
    if (spec.kind === "step") {
      const { offset } = this.input;
      const nothing = { batches: [], fromOffset: offset, nextOffset: offset, startOffset: 0, stableOffset: endOffset };
      await this.#consume(nothing, reader);
    }

    while (!signal.aborted) {
      // Only between commits, so that everyone can see how far this task got, and only with a backlog of its own, so
      // that live events are never held up.
      if (!this.#isDirty && this.#hasBacklog && await pacer?.isTooFarAhead(this.input.offset)) {
        await sleep(clock, PAUSE_MS, signal);
      } else {
        const wakeAtMs = Math.min(this.#nextDutyMs(), pacer?.nextCheckMs ?? Infinity);
        const chunk = await reader.next(wakeAtMs - clock.monotonicMs(), signal);
        if (chunk) await this.#consume(chunk, reader);
        if (await pacer?.followIfQuiet(this.input.offset)) this.#isDirty = true;
      }
      if (logic.commitDueMs! <= clock.monotonicMs() || account.mustSpill) this.#isDirty = true;
      const isUrgent = logic.isFull || account.mustSpill ||
        (this.#isDirty && this.#hasBacklog && pacer?.hasUsedLead(this.input.offset));
      if (clock.monotonicMs() < this.#nextDutyMs() && !isUrgent) continue;
      await (this.#isDirty ? this.#commit() : this.#afterCommit());
    }
    if (this.#isDirty) await this.#commit();
  }

  [Symbol.dispose](): void {
    this.#measure({}, { memoryBytes: 0, diskBytes: 0 });
  }

  #measure(measures: Measures, { memoryBytes, diskBytes }: StateSize): void {
    const { topology, plan, kind } = this.spec;
    this.runtime.meter?.({ pipeline: topology.plan.name, stage: kind, name: plan.name }, {
      ...measures,
      stateGrowthBytes: memoryBytes - this.#measured.memoryBytes,
      diskGrowthBytes: diskBytes - this.#measured.diskBytes,
    });
    this.#measured = { memoryBytes, diskBytes };
  }

  #nextDutyMs(): number {
    if (!this.#isDirty) {
      return Math.min(this.#publishedAtMs + REPUBLISH_INTERVAL_MS, this.state.logic.commitDueMs ?? Infinity);
    }
    if (this.#isCatchingUp) return this.#committedAtMs + this.#backlogIntervalMs;
    const recordCount = this.#pacer?.isBesideBacklog === false ? this.input.offset - this.#publishedOffset : Infinity;
    const sparse = SPARSE_COMMITS.find(({ maxRecords }) => recordCount <= maxRecords);
    return this.#committedAtMs + (sparse?.intervalMs ?? COMMIT_INTERVAL_MS);
  }

  get #isCatchingUp(): boolean {
    return this.#hasBacklog || this.state.logic.isInputCatchingUp === true;
  }

  async #consume(chunk: Chunk, reader: PartitionReader): Promise<void> {
    assert(chunk.fromOffset === this.input.offset, "a task reads on from where it has got to");
    this.spec.onChunk?.(chunk);
    for (let fromOffset: number | void = chunk.fromOffset; fromOffset !== undefined;) {
      fromOffset = await this.state.logic.consume(
        { ...chunk, fromOffset },
        this.runtime.clock.nowMs(),
        this.runtime.signal,
      );
      this.state.report();
      this.input = { ...this.input, ...reader.placeAt(fromOffset ?? chunk.nextOffset) };
      this.#hasBacklog = this.input.offset < chunk.stableOffset;
      this.#isDirty = true;
      if (fromOffset === undefined) return;
      await this.#commit();
      if (this.runtime.signal.aborted) return;
    }
  }

  async #commit(): Promise<void> {
    const { state, writer, input } = this;
    const commitHeldRows = async () => {
      while (state.logic.releaseRows!()) await this.#commitChanges();
    };
    this.#stateTrimmer.trimBefore(await state.tidy(await this.#commitChanges(), writer, input, commitHeldRows));
    // A spill or a snapshot has changed the figures, and the next commit may be far off.
    if (state.diskBytes === this.#measured.diskBytes) return;
    this.#measure({}, state);
    await this.#afterCommit();
  }

  /** The order of a commit. Output, watermark, state and offset are one transaction; all that follows may be lost. */
  async #commitChanges(): Promise<PreparedCommit> {
    const { clock } = this.runtime;
    const startMs = clock.monotonicMs();
    const reached = { offset: this.input.offset, watermarkMs: this.state.logic.progress().watermarkMs ?? NO_TIME };
    assert(reached.offset >= (this.#committed?.offset ?? 0), "a task's offset never goes back");
    assert(reached.watermarkMs >= (this.#committed?.watermarkMs ?? NO_TIME), "a task's watermark never goes back");
    this.#committed = reached;
    const output = this.state.logic.takeWrites(this.#isCatchingUp, startMs);
    this.#backlogIntervalMs = this.#isCatchingUp
      ? Math.min(1.5 * this.#backlogIntervalMs, MAX_COMMIT_INTERVAL_MS)
      : COMMIT_INTERVAL_MS;
    const state = await this.state.prepare(this.input);
    this.output.add(await this.writer.commit([...output, state.write]));
    this.spec.onCommitted?.(this.state.logic);
    this.#isDirty = false;
    this.#committedAtMs = clock.monotonicMs();
    this.#measure({ ...this.state.logic.takeMeasures(), commitMs: this.#committedAtMs - startMs }, this.state);
    await this.#afterCommit();
    return state;
  }

  async #afterCommit(): Promise<void> {
    const { spec: { log, topology, plan, kind }, input: { offset } } = this;
    const nowMs = this.#publishedAtMs = this.runtime.clock.monotonicMs();
    if (!this.state.logic.isHoldingBack) this.#publishedOffset = offset;
    await publishProgress(log, topology.plan, this.#at, {
      ...this.state.logic.progress(),
      offset: this.#publishedOffset,
      hasBacklog: this.#hasBacklog,
      stateId: topology.topic(plan.stateTopic).id,
      written: this.output.toPublish(),
      state: this.#measured,
      liveAtMs: this.#pacer?.liveAtMs,
    });
    if (nowMs - this.#outputCheckedAtMs >= OUTPUT_CHECK_INTERVAL_MS) {
      this.#outputCheckedAtMs = nowMs;
      // The task starts again, and its recovery says what is missing.
      const [lost] = await this.output.takeLost(this.runtime.signal);
      if (lost) throw new GoneBackError(lost);
    }
    if (kind !== "source" && nowMs - this.#inputTrimmedAtMs >= INPUT_TRIM_INTERVAL_MS) {
      this.#inputTrimmer.trimBefore(offset);
      this.#inputTrimmedAtMs = nowMs;
    }
  }
}
