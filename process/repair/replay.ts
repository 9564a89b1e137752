import { Changelog, type Log, partitionsOf, type TopicPartition } from "../../log/mod.ts";
import { UserError } from "../../support/errors.ts";
import type { Runtime } from "../../support/retry.ts";
import { formatTime } from "../../support/time.ts";
import { type Span, withAncestors } from "../api/graph.ts";
import { isRowPerEvent } from "../api/output.ts";
import { NO_TIME, readProgress } from "../formats/progress.ts";
import { VALUES_MAP } from "../operators/ordered/store.ts";
import type { SourcePlan, StepPlan, TablePlan } from "../plan/plan.ts";
import type { Replaced, ReplayTarget } from "../plan/replay_target.ts";
import type { Resources } from "../plan/resources.ts";
import type { Topology } from "../plan/topology.ts";
import type { StateFolder } from "../state/disk/folder.ts";
import type { StateBudget } from "../state/state_budget.ts";
import { RetainedTimes } from "../time/retained_times.ts";
import { awaitCaughtUp } from "./catching_up.ts";
import { DeadRecords } from "./dead_records.ts";
import { Recomputation } from "./recomputation.ts";
import { earliestFromMs, hasEndlessMemory, neededSpanOf, rowSpanOf, updatingStartsOf } from "./replay_span.ts";
import { SourceRereader } from "./source_rereader.ts";
import { type Cut, whileTasksHeld } from "./task_hold.ts";
import { type Replacement, replaceState } from "./replayed_state.ts";

export interface ReplayOptions {
  readonly log: Log;
  readonly topology: Topology;
  readonly resources: Resources;
  readonly target: ReplayTarget;
  /** The windows that overlap `[fromMs, toMs)` are recomputed. */
  readonly fromMs?: number;
  readonly toMs?: number;
  readonly budget: StateBudget;
  /** For what joins, sessions and keyed steps hold past the budget, which is all of the range. */
  readonly scratch: StateFolder;
  /** Lets a step that remembers without limit begin with the events that the log still has. */
  readonly acceptGaps: boolean;
}

/**
 * Recomputes a pipeline's closed rows from its source topics, while its stages run.
 *
 * A correction in flight would be counted twice or overwritten, so the rows are replaced at a cut: with the source tasks
 * paused at a commit, everything before it in the tables, and exactly that much recomputed. Most of the reading is done
 * before the pause, which then lasts only for the events that came meanwhile, for joins, and for the replacement itself.
 */
export class Replay {
  readonly #span: Span;
  readonly #recomputation: Recomputation;
  /** Those that it replaces rows of. */
  #tables: readonly TablePlan[];
  #neededSpan: Span = { fromMs: -Infinity, toMs: Infinity };

  constructor(private readonly options: ReplayOptions, private readonly runtime: Runtime) {
    const { topology: { plan }, resources, budget, scratch, fromMs = -Infinity, toMs = Infinity } = options;
    this.#span = { fromMs, toMs };
    this.#tables = plan.tables;
    this.#recomputation = new Recomputation({
      plan,
      outputs: plan.tables,
      resources,
      budget,
      scratch,
      runtime,
      takeRows: () => this.#stageRows(),
      onRejected: (step, { reason }) =>
        runtime.reporter.sayThrottled(`A row of ${step.name} failed: ${reason}`, step.name),
    });
  }

  async run(): Promise<Replaced[]> {
    const { runtime, options: { log, topology, target } } = this;
    using _recomputation = this.#recomputation;
    const readers = (await Promise.all(topology.plan.sources.map((source) => this.#openReaders(source)))).flat();
    const launchOffsets = await Promise.all(readers.map(({ at }) => log.offsetOf(at, "stable")));

    await this.#awaitTasks(readers.map(({ at }) => at), launchOffsets, runtime);
    await this.#checkRangeIsHeld(readers, runtime.signal);
    this.#neededSpan = neededSpanOf(this.#tables, this.#span);
    await this.#recompute(readers, launchOffsets, runtime.signal);
    // Once beforehand, so that a sink that is behind, or not running, does not make the pause long.
    await this.#drain(runtime);

    const replaced: Replaced[] = [];
    await whileTasksHeld(log, topology, topology.plan.sources, runtime, async (cut, runtime) => {
      await this.#recompute(readers, readers.map(({ at }) => cut.offsetOf(at)), runtime.signal);
      const watermarksMs = await this.#drain(runtime);
      await this.#recomputation.finish(watermarksMs);
      await this.#replaceState(cut, watermarksMs, runtime);
      // In this order: if the cut still holds once the sinks are locked out, the tables hold exactly what came before it.
      await target.lock(topology.plan.tables);
      await cut.confirm();
      for (const table of this.#tables) {
        const step = topology.plan.steps.find(({ node }) => node === table.shape);
        const unsettledFromMs = table.shape.updatedBy ? Infinity : this.#recomputation.unsettledFromMs(table);
        const { fromMs, toMs } = rowSpanOf(table, this.#span);
        if (unsettledFromMs < toMs) {
          runtime.reporter.say(
            `The rows of ${table.name} from ${formatTime(unsettledFromMs)} on wait for a session to close.`,
          );
        }
        const closedByMs = Math.min(step ? watermarksMs.get(step)! : Infinity, unsettledFromMs);
        replaced.push(await target.replace(table, { fromMs, toMs: Math.min(toMs, unsettledFromMs), closedByMs }));
      }
    });
    return replaced;
  }

  async #openReaders(source: SourcePlan): Promise<SourceRereader[]> {
    const { log, topology, resources } = this.options;
    const topic = topology.topic(source.inputTopic);
    if (await log.isCompacted(topic.name)) {
      throw new UserError(
        `Cannot replay: the topic ${topic.name} is compacted, so it may have lost events of any time.`,
      );
    }
    const starts = await Promise.all(partitionsOf(topic).map((at) => log.offsetOf(at, "start")));
    const deadRecords = new DeadRecords(topology.plan.name, topic, source.deadTopic, starts);
    const isNeeded = (timeMs: number) => timeMs >= this.#neededSpan.fromMs && timeMs < this.#neededSpan.toMs;
    return partitionsOf(topic).map((at) =>
      new SourceRereader(source, at, starts[at.partition], deadRecords, resources.unframer, isNeeded)
    );
  }

  #partitionsOf(topic: string): TopicPartition[] {
    return partitionsOf(this.options.topology.topic(topic));
  }

  async #checkRangeIsHeld(readers: readonly SourceRereader[], signal: AbortSignal): Promise<void> {
    const { log, target, topology: { plan: { tables } } } = this.options;
    let wholeFromMs = NO_TIME;
    for (const { source, at: { partition }, startOffset } of readers) {
      const create = () => {
        const times = new RetainedTimes();
        return { times, state: { retained: times.state } };
      };
      const { logic } = await new Changelog(log, { topic: source.stateTopic, partition }).restore(create, signal);
      wholeFromMs = Math.max(wholeFromMs, logic.times.wholeFromMs(startOffset));
    }
    for (const table of tables) {
      wholeFromMs = Math.max(wholeFromMs, await target.otherLogBeforeMs(table) ?? NO_TIME);
    }
    if (wholeFromMs === NO_TIME) return;
    const { acceptGaps } = this.options;
    const totals = tables.filter(({ shape }) => shape.timeField === undefined);
    const timed = tables.filter((table) => !totals.includes(table));
    for (const { name } of totals) {
      this.runtime.reporter.say(
        `${name} is over all time, and the log no longer holds every event from before ${formatTime(wholeFromMs)}. ` +
          (acceptGaps
            ? "It begins anew with what the log holds."
            : "It is left as it is. --accept-gaps would begin it anew."),
      );
    }
    if (!acceptGaps) this.#tables = timed;
    const endless = acceptGaps ? undefined : timed.find(hasEndlessMemory);
    if (endless) {
      throw new UserError(
        `Cannot replay: the rows of ${endless.name} may depend on events from any time, and the log no longer holds all ` +
          `from before ${formatTime(wholeFromMs)}. To begin from what it holds, add --accept-gaps.`,
      );
    }
    const earliestMs = earliestFromMs(timed, wholeFromMs);
    if (timed.length === 0 || this.#span.fromMs >= earliestMs) return;
    throw new UserError(
      `Cannot replay that range: the log no longer holds every event from before ${formatTime(wholeFromMs)}, so ` +
        `counts would be lost. The earliest that it can do is --from ${formatTime(earliestMs)}.`,
    );
  }

  async #recompute(
    readers: readonly SourceRereader[],
    endOffsets: readonly number[],
    signal: AbortSignal,
  ): Promise<void> {
    for (const deadRecords of new Set(readers.map((reader) => reader.deadRecords))) {
      await deadRecords.catchUp(this.options.log, signal);
    }
    // In turns, so that the partitions' shares of a window meet in memory and not in Postgres.
    for (let unfinished = [...readers.keys()]; unfinished.length > 0;) {
      const goesOn: boolean[] = [];
      for (const index of unfinished) {
        goesOn.push(await readers[index].readSome(this.options.log, endOffsets[index], this.#recomputation, signal));
      }
      unfinished = unfinished.filter((_, position) => goesOn[position]);
      if (this.#recomputation.hasParts) await this.#recomputation.giveParts();
    }
    await this.#recomputation.giveParts();
  }

  /** This is not in the tables' transaction, so a replay that stops after it has to be run again. */
  async #replaceState(sourceCut: Cut, watermarksMs: ReadonlyMap<StepPlan, number>, runtime: Runtime): Promise<void> {
    const { log, topology } = this.options;
    const { fromMs, toMs } = this.#span;
    const startsMs = updatingStartsOf(this.#tables, fromMs);
    const nodes = withAncestors(this.#tables.map(({ input }) => input));
    const replacements = topology.plan.steps.flatMap((step): Omit<Replacement, "recomputed">[] => {
      const { node } = step;
      if (node.kind === "updating") return startsMs.has(node) ? [{ step, fromMs: startsMs.get(node)! }] : [];
      // A late event has left its frame out of order. The events that still wait stay as they are.
      const hasNewestFrames = node.kind === "over" && nodes.includes(node) && fromMs <= watermarksMs.get(step)! &&
        toMs === Infinity;
      return hasNewestFrames ? [{ step, fromMs: -Infinity, onlyMap: VALUES_MAP }] : [];
    });
    if (replacements.length === 0) return;
    await whileTasksHeld(log, topology, replacements.map(({ step }) => step), runtime, async (cut, runtime) => {
      await sourceCut.confirm();
      for (const replacement of replacements) {
        const recomputed = await this.#recomputation.diskOf(replacement.step);
        await replaceState(this.options, { ...replacement, recomputed }, cut, runtime);
      }
    });
  }

  async #stageRows(): Promise<void> {
    for (const table of this.options.topology.plan.tables) {
      const { fromMs, toMs } = rowSpanOf(table, this.#span);
      const rows = this.#recomputation.takeRows(table);
      if (!this.#tables.includes(table)) continue;
      // A session from outside the range can cover rows within it, and the other way round.
      const hasStarts = table.shape.windows ? !table.shape.windows.gapMs : isRowPerEvent(table.shape);
      const wanted = hasStarts ? rows.filter(([, startMs]) => startMs >= fromMs && startMs < toMs) : rows;
      await this.options.target.stage(table, wanted);
    }
  }

  /** Waits until what the source tasks have committed so far is in the tables. Returns each step's watermark. */
  async #drain(runtime: Runtime): Promise<Map<StepPlan, number>> {
    const { log, topology, target } = this.options;
    const endsOf = (partitions: TopicPartition[]) => Promise.all(partitions.map((at) => log.offsetOf(at, "end")));
    const watermarksMs = new Map<StepPlan, number>();
    for (const step of topology.plan.steps) {
      const inputs = this.#partitionsOf(step.inputTopic);
      watermarksMs.set(step, await this.#awaitTasks(inputs, await endsOf(inputs), runtime));
    }
    for (const table of topology.plan.tables) {
      const ends = await endsOf(this.#partitionsOf(table.changesTopic));
      await awaitCaughtUp({ command: "replay", stage: "sink" }, runtime, ends, async () => {
        const offsets = await target.offsetsOf(table, topology.topic(table.changesTopic).id);
        return ends.map((_, partition) => offsets.get(partition));
      });
    }
    return watermarksMs;
  }

  /** Returns the lowest watermark that the tasks had when they were seen at those offsets. */
  async #awaitTasks(inputs: readonly TopicPartition[], offsets: readonly number[], runtime: Runtime): Promise<number> {
    let watermarkMs = NO_TIME;
    await awaitCaughtUp({ command: "replay", stage: "process" }, runtime, offsets, async () => {
      const progress = inputs.map(await readProgress(this.options.log, this.options.topology.plan));
      watermarkMs = Math.min(...progress.map((task) => task?.watermarkMs ?? NO_TIME));
      return progress.map((task) => task?.offset);
    });
    return watermarkMs;
  }
}
