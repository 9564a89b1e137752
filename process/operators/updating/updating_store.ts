import { stateCell } from "../../../log/mod.ts";
import { formatTime } from "../../../support/time.ts";
import type { AggregateNode } from "../../api/graph.ts";
import { Rejection } from "../../decode/event.ts";
import { NO_TIME } from "../../formats/progress.ts";
import type { OperatorListener, Rewinding } from "../step.ts";
import { Milestones } from "./milestones.ts";
import { type Group, NOTHING, Updates } from "./updates.ts";

const ROWS_A_PIECE = 1024;

/** What both kinds of updating store have in common: their watermark, and how they forget old windows. */
export abstract class UpdatingStore {
  watermarkMs = NO_TIME;
  /** Windows that start before this have been forgotten. */
  protected keptFromMs = NO_TIME;
  /** It is undefined while nobody listens. */
  protected readonly updates: Updates | undefined;
  readonly #milestones = new Milestones();
  protected readonly clockState = {
    milestones: this.#milestones.state,
    watermark: stateCell(() => this.watermarkMs, (watermarkMs) => this.watermarkMs = watermarkMs),
    kept_from: stateCell(() => this.keptFromMs, (fromMs) => this.dropBefore(this.keptFromMs = fromMs)),
  };

  constructor(
    protected readonly node: AggregateNode,
    protected readonly listener: OperatorListener,
    private readonly keptMs: number,
  ) {
    this.updates = listener.onUpdate && new Updates(node, listener, listener.onUpdate);
  }

  /** Works out the changes that the input so far has caused, and adds them to `updates`. */
  protected abstract settle(): void;
  /** Forgets the windows that start before that time. */
  protected abstract dropBefore(startMs: number): void;
  /** Every group that is on disk, with its state. */
  protected abstract onDisk(): Iterable<readonly [Group, state: unknown]>;

  advance(watermarkMs: number): void {
    this.watermarkMs = Math.max(this.watermarkMs, watermarkMs);
  }

  giveUpdates(): void {
    this.settle();
    this.updates?.flush();
    const oldestMs = this.watermarkMs - this.keptMs;
    const lastMs = oldestMs > NO_TIME ? this.#milestones.takeBefore(this.node.windows!.startOf(oldestMs)) : NO_TIME;
    if (lastMs >= this.keptFromMs && lastMs > NO_TIME) this.dropBefore(this.keptFromMs = lastMs + 1);
  }

  *giveAll(): Generator<void> {
    const all = new Updates(this.node, this.listener, this.listener.onAllRows!);
    let rowCount = 0;
    for (const [group, state] of this.onDisk()) {
      const outcome = all.outcomeOf(group, state);
      all.add(group, NOTHING, outcome);
      if ((rowCount += outcome.rows.length) < ROWS_A_PIECE) continue;
      rowCount = 0;
      yield all.flush();
    }
    yield all.flush();
  }

  /** What has been forgotten stays so. */
  rewind({ watermarkMs }: Rewinding): void {
    this.watermarkMs = Math.min(this.watermarkMs, watermarkMs);
  }

  /** Whether it can take a change to that window. */
  protected admits(startMs: number): boolean {
    if (startMs >= this.keptFromMs && this.keptMs < Infinity) this.#milestones.note(startMs);
    return startMs >= this.keptFromMs;
  }

  /** Starting such a window anew would replace its rows with those of the late events alone. */
  protected rejectForgotten(startMs: number, keyJson: string): void {
    const reason = `the step ${this.node.name} no longer has this window, which is past the retention of its tables`;
    this.listener.onRejected({ window_start: formatTime(startMs), key: keyJson }, new Rejection(reason));
  }
}
