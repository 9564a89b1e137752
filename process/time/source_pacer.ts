import { type Log, nameOf, partitionsOf, type TopicPartition } from "../../log/mod.ts";
import type { Clock } from "../../support/clock.ts";
import { type Progress, readProgress } from "../formats/progress.ts";
import type { Topology } from "../plan/topology.ts";
import type { SourceTask } from "../runner/source_task.ts";
import { isTooFarAhead, lastEventWallTimeMs, pipelineTimeMs, type TimeSettings } from "./pacing.ts";

const MAX_ACTIVE_CHECK_INTERVAL_MS = 1000;

/** Keeps a source task in step with the pipeline's others: back while it is far ahead, and forward while it is quiet. */
export class SourcePacer {
  #eventsSeen: number;
  #nextCheckMs: number;
  #silence: { readonly events: number; readonly sinceMs: number } | undefined;

  constructor(
    private readonly log: Log,
    private readonly topology: Topology,
    private readonly at: TopicPartition,
    private readonly logic: SourceTask,
    private readonly clock: Clock,
    private readonly settings: TimeSettings,
  ) {
    this.#eventsSeen = this.#eventCount();
    this.#nextCheckMs = clock.monotonicMs() + settings.quietMs;
  }

  /** When `raiseIfQuiet` next has something to do, on the monotonic clock. */
  get nextCheckMs(): number {
    return this.#nextCheckMs;
  }

  async isTooFarAhead(): Promise<boolean> {
    return isTooFarAhead(this.logic.clock.watermarkMs, await this.#others());
  }

  /** Returns whether the partition's clock moved. `position` is the offset after all that the task has consumed. */
  async raiseIfQuiet(position: number): Promise<boolean> {
    const { clock, logic, settings: { quietMs, idleMs } } = this;
    if (this.#eventCount() !== this.#eventsSeen) {
      this.#eventsSeen = this.#eventCount();
      this.#nextCheckMs = clock.monotonicMs() + quietMs;
    }
    if (clock.monotonicMs() < this.#nextCheckMs) return false;

    const own = { ...logic.progress(), offset: position, hasBacklog: false };
    const all = [own, ...await this.#others()];
    const silenceMs = this.#silenceMs(all);
    const timeMs = pipelineTimeMs(all, silenceMs, idleMs);
    const intervalMs = silenceMs < 2 * quietMs ? Math.min(quietMs, MAX_ACTIVE_CHECK_INTERVAL_MS) : quietMs;
    this.#nextCheckMs = clock.monotonicMs() + intervalMs;
    if (timeMs <= logic.clock.timeMs) return false;
    // Asked only now: an event that was written before the others got that far is then sure to be seen.
    if (position < await this.log.offsetOf(this.at, "stable")) return false;
    logic.clock.raise(timeMs);
    return true;
  }

  /** Timed on the monotonic clock, as a wall clock that jumps would close windows for good. */
  #silenceMs(all: readonly (Progress | undefined)[]): number {
    const { clock } = this;
    const events = all.reduce((sum, progress) => sum + (progress?.counts?.events ?? 0), 0);
    if (events !== this.#silence?.events) {
      // Only wall clocks can tell how much of it came before this task first looked.
      const earlierMs = this.#silence ? 0 : Math.max(0, clock.nowMs() - lastEventWallTimeMs(all));
      this.#silence = { events, sinceMs: clock.monotonicMs() - earlierMs };
    }
    return clock.monotonicMs() - this.#silence.sinceMs;
  }

  #eventCount(): number {
    return this.logic.progress().counts!.events;
  }

  async #others(): Promise<(Progress | undefined)[]> {
    const { log, topology, at } = this;
    const others = topology.plan.sources.flatMap((source) => partitionsOf(topology.topic(source.inputTopic)))
      .filter((other) => nameOf(other) !== nameOf(at));
    return others.length === 0 ? [] : others.map(await readProgress(log, topology.plan));
  }
}
