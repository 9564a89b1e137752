import { Changelog, type Log, partitionsOf, type TopicPartition } from "../log/mod.ts";
import type { Plan, StagePlan } from "../process/plan/plan.ts";
import type { Resources } from "../process/plan/resources.ts";
import { Topology } from "../process/plan/topology.ts";
import { SourceTask } from "../process/runner/source_task.ts";
import { StepTask } from "../process/runner/step_task.ts";
import type { TaskLogic } from "../process/runner/task_logic.ts";
import { DiskState } from "../process/state/disk/disk_state.ts";
import { pipelineTimeMs, type TimeSettings } from "../process/time/pacing.ts";
import type { MemoryLog } from "./memory_log.ts";

const NEVER = new AbortController().signal;

interface Task<S extends TaskLogic> {
  readonly logic: S;
  readonly changelog: Changelog;
  readonly at: TopicPartition;
  offset: number;
}

/** All of a pipeline's tasks, which take turns. It holds nothing that it could not restore from the log. */
export class MemoryWorker {
  #startMs: number | undefined;
  #settledAtMs: number | undefined;

  private constructor(
    private readonly log: MemoryLog,
    private readonly sources: readonly Task<SourceTask>[],
    private readonly steps: readonly Task<StepTask>[],
  ) {}

  static async restore(memory: MemoryLog, plan: Plan, resources: Resources): Promise<MemoryWorker> {
    const log = memory as unknown as Log;
    const topology = await Topology.open(log, plan, NEVER);
    const tasksOf = <P extends StagePlan, S extends TaskLogic>(
      stages: readonly P[],
      create: (stage: P, partition: number) => S,
    ) =>
      Promise.all(
        stages.flatMap((stagePlan) =>
          partitionsOf(topology.topic(stagePlan.inputTopic)).map(async (at): Promise<Task<S>> => {
            const changelog = new Changelog(log, { ...at, topic: stagePlan.stateTopic });
            const { logic, input } = await changelog.restore(() => create(stagePlan, at.partition), NEVER);
            return { logic, changelog, at, offset: input?.offset ?? 0 };
          })
        ),
      );
    return new MemoryWorker(
      memory,
      await tasksOf(plan.sources, (source, partition) => new SourceTask(topology, source, partition, resources)),
      await tasksOf(
        plan.steps,
        (step, partition) => new StepTask(topology, step, partition, resources, DiskState.inMemory()),
      ),
    );
  }

  /** Does all that there is to do at that time. Each step comes after those that it reads, so one round is enough. */
  async settle(nowMs: number, { quietMs, idleMs }: TimeSettings): Promise<void> {
    this.#startMs ??= nowMs;
    for (const task of this.sources) await this.#consume(task, nowMs);
    const all = this.sources.map(({ logic, offset }) => ({ ...logic.progress(), offset, hasBacklog: false }));
    const runningMs = nowMs - (this.#settledAtMs ?? nowMs);
    this.#settledAtMs = nowMs;
    for (const task of this.sources) {
      const { clock, silence } = task.logic;
      silence.observe(all, runningMs, nowMs);
      const quietSinceMs = Math.max(clock.latest?.wallTimeMs ?? -Infinity, this.#startMs);
      if (nowMs - quietSinceMs >= quietMs) clock.raise(pipelineTimeMs(all, silence.durationMs, idleMs));
      await this.#commit(task, nowMs);
    }
    for (const task of this.steps) {
      await this.#consume(task, nowMs);
      await this.#commit(task, nowMs);
    }
  }

  async #consume(task: Task<TaskLogic>, nowMs: number): Promise<void> {
    while (true) {
      const chunk = this.log.chunkFrom(task.at, task.offset);
      const stoppedAt = await task.logic.consume(chunk, nowMs, NEVER);
      task.offset = stoppedAt ?? chunk.nextOffset;
      if (stoppedAt === undefined) return;
      await this.#commit(task, nowMs);
    }
  }

  async #commit({ logic, changelog, at: { topic }, offset }: Task<TaskLogic>, nowMs: number): Promise<void> {
    const output = logic.takeWrites(false, nowMs);
    const state = await changelog.prepare(logic, { topic, topicId: topic, offset }, nowMs);
    for (const write of [...output, state.write]) await this.log.append(write);
  }
}
