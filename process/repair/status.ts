import type { Log } from "../../log/mod.ts";
import { percentageIfMost } from "../../support/recent_share.ts";
import type { Runtime } from "../../support/retry.ts";
import { formatTime } from "../../support/time.ts";
import type { DeadLetter } from "../formats/dead_letter.ts";
import { type Counts, NO_TIME, type StateSize } from "../formats/progress.ts";
import { mostlyLate, mostlyRejected, readRejectedShare } from "../formats/warnings.ts";
import type { Plan } from "../plan/plan.ts";
import { DeadLetterCounter } from "./dead_letter_counter.ts";
import { DeadLetters } from "./dead_letters.ts";
import { lagsOf, type StageLag } from "./lag.ts";

/** One line of `status`. Null is for what does not apply, or is not known yet. */
export type StageStatus = {
  readonly pipeline: string;
  readonly stage: "source" | "step" | "sink";
  readonly name: string;
  readonly partitions: number;
  /** In offsets of the stage's input. */
  readonly lag: number;
  readonly watermark: string | null;
  /** The source partition with the lowest watermark, which is the one that holds windows open. */
  readonly slowest_partition: number | null;
  readonly events: number | null;
  readonly late: number | null;
  readonly dead: number;
  readonly repeated: number | null;
  readonly tombstones: number | null;
  /** Of the state of a source or a step, as its tasks last said. */
  readonly memory_bytes: number | null;
  readonly disk_bytes: number | null;
} & Condition;

type Condition = {
  readonly state: "ok" | "failing" | "stopped" | "mostly late" | "mostly rejected";
  /** The cause, and the way on. */
  readonly problem: string | null;
};

/** Reads the log only, so it works whether or not the stages run. */
export class StatusReader {
  /** By source. */
  readonly #counters: ReadonlyMap<string, DeadLetterCounter>;

  constructor(private readonly log: Log, private readonly plans: readonly Plan[], private readonly runtime: Runtime) {
    const sources = plans.flatMap((plan) => plan.sources);
    this.#counters = new Map(
      sources.map((source) => [source.name, new DeadLetterCounter(new DeadLetters(log, source, runtime))]),
    );
  }

  async read(): Promise<{ readonly status: StageStatus; readonly detail: StageLag }[]> {
    for (const counter of this.#counters.values()) await counter.update();
    const stages = await lagsOf(this.log, this.plans);
    return await Promise.all(stages.map(async (detail) => ({
      status: { ...this.#figuresOf(detail), ...await this.#conditionOf(detail) },
      detail,
    })));
  }

  /** As of the last `read`. */
  newestDeadLetters(): { readonly source: string; readonly letter: DeadLetter }[] {
    return [...this.#counters].flatMap(([source, { newest }]) =>
      newest.toReversed().map((letter) => ({ source, letter }))
    );
  }

  async #conditionOf({ pipeline, stage, name, tasks, problems }: StageLag): Promise<Condition> {
    const worst = problems.find(({ state }) => state === "stopped") ?? problems.at(0);
    if (worst) return { state: worst.state, problem: [...new Set(problems.map(({ message }) => message))].join(" ") };
    if (stage !== "source") return { state: "ok", problem: null };

    const nowMs = this.runtime.clock.nowMs();
    const source = this.plans.find((plan) => plan.name === pipeline)!.sources.find((source) => source.name === name)!;
    const rejected = percentageIfMost([await readRejectedShare(this.log, source)], nowMs) ??
      percentageIfMost(tasks.map((task) => task?.shares?.dead), nowMs);
    if (rejected) return { state: "mostly rejected", problem: mostlyRejected(name, rejected) };
    const late = percentageIfMost(tasks.map((task) => task?.shares?.late), nowMs);
    if (!late) return { state: "ok", problem: null };
    const highestMs = Math.max(...tasks.map((task) => task?.watermarkMs ?? NO_TIME));
    return { state: "mostly late", problem: mostlyLate(name, pipeline, late, highestMs) };
  }

  #figuresOf({ pipeline, stage, name, lag, watermarkMs, tasks }: StageLag): Omit<StageStatus, keyof Condition> {
    const isSource = stage === "source";
    const watermarksMs = tasks.map((task) => task?.watermarkMs ?? NO_TIME);
    const total = (count: keyof Counts) =>
      isSource ? tasks.reduce((sum, task) => sum + (task?.counts?.[count] ?? 0), 0) : null;
    const stateTotal = (figure: keyof StateSize) =>
      stage === "sink" ? null : tasks.reduce((sum, task) => sum + (task?.state?.[figure] ?? 0), 0);
    const counters = isSource ? [this.#counters.get(name)!] : [...this.#counters.values()];
    return {
      pipeline,
      stage,
      name,
      partitions: tasks.length,
      lag,
      watermark: watermarkMs === undefined ? null : formatTime(watermarkMs),
      slowest_partition: isSource && tasks.length > 0 ? watermarksMs.indexOf(Math.min(...watermarksMs)) : null,
      events: total("events"),
      late: tasks.some((task) => task?.unjudged !== undefined)
        ? tasks.reduce((sum, task) => sum + (task?.unjudged ?? 0), 0)
        : total("late"),
      dead: counters.reduce((sum, counter) => sum + counter.countOf(pipeline, stage, name), 0),
      repeated: total("repeated"),
      tombstones: total("tombstones"),
      memory_bytes: stateTotal("memoryBytes"),
      disk_bytes: stateTotal("diskBytes"),
    };
  }
}
