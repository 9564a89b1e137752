import {
  type Changelog,
  encodeMessages,
  type Log,
  nameOf,
  partitionsOf,
  runTaskGroup,
  SPILLING_FORMAT,
  type Task,
  type TopicPartition,
  type Writer,
} from "../../log/mod.ts";
import { TransientError, UserError } from "../../support/errors.ts";
import { aborted, type Runtime, runTogether, unlessAborted } from "../../support/retry.ts";
import { type StagePlan, taskName, writerId } from "../plan/plan.ts";
import type { Topology } from "../plan/topology.ts";

/** The point at which every task of some stages stands still. A task is named by its input partition. */
export interface Cut {
  offsetOf(at: TopicPartition): number;
  /** Commits in the task's place. It fails if the task has moved since. */
  writerOf(at: TopicPartition): Writer;
  /**
   * Throws if any of the tasks has moved since, or a new one has appeared. A worker of an older release does not look at the
   * catalog again, so it can be locked out by a record in each changelog that it refuses.
   */
  confirm(effect?: "locking out older releases"): Promise<void>;
}

interface HeldTask {
  readonly offset: number;
  readonly writer: Writer;
  readonly changelog: Changelog;
}

/**
 * Pauses some stages' tasks while `work` runs, by taking them over in the workers' own group and doing nothing with them.
 * So the pause needs no protocol of its own, and ends with this process's session if it dies.
 */
export async function whileTasksHeld(
  log: Log,
  topology: Topology,
  stages: readonly StagePlan[],
  runtime: Runtime,
  work: (cut: Cut, runtime: Runtime) => Promise<void>,
): Promise<void> {
  const held = new Map<string, HeldTask>();
  const allHeld = Promise.withResolvers<void>();
  const released = new AbortController();

  const holding = (stage: StagePlan, at: TopicPartition): Task => ({
    async run({ signal }, onRunning) {
      const writer = await log.fence(writerId(stage, at.partition));
      await topology.settleRescalings();
      if (at.partition >= topology.topic(at.topic).partitions) {
        throw new UserError(`${topology.plan.name} has been rescaled meanwhile. Run the command again.`);
      }
      const changelog = topology.changelogOf(stage, at.partition);
      const { input } = await changelog.restore(() => ({ state: {} }), signal);
      // A task that comes back after a lost session keeps its first writer, which `confirm` then finds fenced.
      if (!held.has(nameOf(at))) held.set(nameOf(at), { offset: input?.offset ?? 0, writer, changelog });
      if (held.size === tasks.size) allHeld.resolve();
      onRunning();
      await aborted(signal);
    },
  });
  const tasks = new Map(
    stages.flatMap((stage) =>
      partitionsOf(topology.topic(stage.inputTopic)).map((
        at,
      ) => [taskName(stage.name, at.partition), holding(stage, at)])
    ),
  );
  if (tasks.size === 0) allHeld.resolve();
  const cut: Cut = {
    offsetOf: (at) => held.get(nameOf(at))!.offset,
    writerOf: (at) => held.get(nameOf(at))!.writer,
    async confirm(effect) {
      const records = encodeMessages(effect ? { format: SPILLING_FORMAT } : {}, []);
      await Promise.all(held.values().map(({ writer, changelog }) => writer.commit([{ ...changelog.at, records }])));
      for (const { inputTopic } of topology.plan.sources) {
        if ((await log.describeTopic(inputTopic))?.partitions === topology.topic(inputTopic).partitions) continue;
        throw new TransientError(`Partitions were added to ${inputTopic}`);
      }
    },
  };

  await runTogether(runtime, [
    (runtime) => {
      const group = { name: topology.plan.processGroup, preempt: true, tasks: () => tasks, onReadiness() {} };
      return runTaskGroup(log, { ...runtime, signal: AbortSignal.any([runtime.signal, released.signal]) }, group);
    },
    async (runtime) => {
      await unlessAborted(allHeld.promise, runtime.signal);
      await work(cut, runtime);
      released.abort();
    },
  ]);
  runtime.signal.throwIfAborted();
}
