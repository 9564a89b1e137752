import { type Log, nameOf, partitionsOf, type TopicPartition } from "../../log/mod.ts";
import type { Clock } from "../../support/clock.ts";
import { NO_TIME, readProgress } from "../formats/progress.ts";
import type { Topology } from "../plan/topology.ts";
import type { SourceTask } from "../runner/source_task.ts";
import { LeadLimiter, type Sibling, type Standing } from "./lead_limiter.ts";
import { pipelineTimeMs, type TimeSettings } from "./pacing.ts";

const MAX_ACTIVE_CHECK_INTERVAL_MS = 1000;
/** A partition with a backlog may be waiting for this one. */
const BACKLOG_CHECK_INTERVAL_MS = 100;
/** A silence is stored this many times within the idle period, so a restart forgets little of it. */
const STORES_AN_IDLE_PERIOD = 60;

/** Keeps a source task in step with the pipeline's others: back while it is far ahead, and forward while it is quiet. */
export class SourcePacer {
  /** Whether another partition had a backlog at the last check. */
  isBesideBacklog = false;
  /** The wall-clock time at which the task last took events that were written after it had started. */
  liveAtMs: number | undefined;
  #endOffsetAtStart = 0;
  readonly #limiter: LeadLimiter;
  readonly #startedAtMs: number;
  #eventsSeen: number;
  #checkedAtMs: number;
  #nextCheckMs: number;
  #storedSilenceMs: number;
  /** Whether it has found that all of the pipeline's events were written before this task started. */
  #isAwaitingSenders = false;

  constructor(
    private readonly log: Log,
    private readonly topology: Topology,
    private readonly at: TopicPartition,
    private readonly logic: SourceTask,
    private readonly clock: Clock,
    private readonly settings: TimeSettings,
  ) {
    this.#limiter = new LeadLimiter(settings.quietMs);
    this.#startedAtMs = clock.nowMs();
    this.#eventsSeen = this.#eventCount();
    this.#checkedAtMs = clock.monotonicMs();
    this.#nextCheckMs = this.#checkedAtMs + settings.quietMs;
    this.#storedSilenceMs = logic.silence.durationMs;
  }

  /** When `followIfQuiet` next has something to do, on the monotonic clock. */
  get nextCheckMs(): number {
    return this.#nextCheckMs;
  }

  noteEndAtStart(offset: number): void {
    this.#endOffsetAtStart = offset;
  }

  /** Here and below, `position` is the offset after all that the task has consumed. */
  async isTooFarAhead(position: number): Promise<boolean> {
    const siblings = await this.#siblings();
    return this.#limiter.mustWait(this.#standingAt(position), siblings, this.clock.monotonicMs());
  }

  hasUsedLead(position: number): boolean {
    return this.#limiter.hasUsedLead(this.#standingAt(position), this.clock.monotonicMs());
  }

  /** Returns whether there is something to commit. */
  async followIfQuiet(position: number): Promise<boolean> {
    const { clock, logic, logic: { silence }, settings: { quietMs, idleMs } } = this;
    if (this.#eventCount() !== this.#eventsSeen) {
      this.#eventsSeen = this.#eventCount();
      if (position > this.#endOffsetAtStart) this.liveAtMs = clock.nowMs();
      this.#restartQuietPeriod();
    }
    if (clock.monotonicMs() < this.#nextCheckMs) return false;

    const others = (await this.#siblings()).map(({ progress }) => progress);
    const all = [{ ...logic.progress(), offset: position, hasBacklog: false, liveAtMs: this.liveAtMs }, ...others];
    // A check that comes much too late means that this process, or the log, stood still.
    silence.observe(all, Math.min(clock.monotonicMs() - this.#checkedAtMs, 2 * quietMs), clock.nowMs());
    const hasSenders = all.some((progress) => (progress?.liveAtMs ?? NO_TIME) >= this.#startedAtMs);
    if (this.#isAwaitingSenders && hasSenders) {
      // Senders are back with what they have been holding, and this partition's may be just behind the first.
      this.#restartQuietPeriod();
      return false;
    }
    this.#isAwaitingSenders = silence.hasBegun && !hasSenders;
    this.isBesideBacklog = others.some((progress) => progress?.hasBacklog);
    this.#checkedAtMs = clock.monotonicMs();
    this.#nextCheckMs = this.#checkedAtMs + Math.min(quietMs, this.#checkIntervalMs());

    const isWorthStoring = Math.abs(silence.durationMs - this.#storedSilenceMs) >= idleMs / STORES_AN_IDLE_PERIOD;
    if (isWorthStoring) this.#storedSilenceMs = silence.durationMs;
    const timeMs = pipelineTimeMs(all, silence.durationMs, idleMs);
    // Asked only now: an event that was written before the others got that far is then sure to be seen.
    if (timeMs <= logic.clock.timeMs || position < await this.log.offsetOf(this.at, "stable")) return isWorthStoring;
    logic.clock.raise(timeMs);
    return true;
  }

  #restartQuietPeriod(): void {
    this.#isAwaitingSenders = false;
    this.#checkedAtMs = this.clock.monotonicMs();
    this.#nextCheckMs = this.#checkedAtMs + this.settings.quietMs;
  }

  #checkIntervalMs(): number {
    const { logic: { silence }, settings: { quietMs } } = this;
    if (!silence.hasBegun || silence.durationMs >= 2 * quietMs) return quietMs;
    return this.isBesideBacklog ? BACKLOG_CHECK_INTERVAL_MS : MAX_ACTIVE_CHECK_INTERVAL_MS;
  }

  #eventCount(): number {
    return this.logic.progress().counts!.events;
  }

  #standingAt(offset: number): Standing {
    const { timeMs, watermarkMs } = this.logic.clock;
    return { offset, timeMs, watermarkMs };
  }

  async #siblings(): Promise<Sibling[]> {
    const { log, topology } = this;
    const others = topology.plan.sources.flatMap(({ inputTopic, node: { latenessMs } }) =>
      partitionsOf(topology.topic(inputTopic)).map((at) => ({ at, latenessMs }))
    ).filter(({ at }) => nameOf(at) !== nameOf(this.at));
    if (others.length === 0) return [];
    const progressOf = await readProgress(log, topology.plan);
    return others.map(({ at, latenessMs }) => ({ progress: progressOf(at), latenessMs }));
  }
}
