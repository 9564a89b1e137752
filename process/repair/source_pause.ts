import {
  Changelog,
  type Log,
  nameOf,
  partitionsOf,
  runTaskGroup,
  type Task,
  type TopicPartition,
  type Writer,
} from "../../log/mod.ts";
import { TransientError } from "../../support/errors.ts";
import { aborted, type Runtime, runTogether, unlessAborted } from "../../support/retry.ts";
import { taskName, writerId } from "../plan/plan.ts";
import type { Topology } from "../plan/topology.ts";

/** The point at which every source task of a pipeline stands still. */
export interface Cut {
  offsetOf(at: TopicPartition): number;
  /** Throws if any source task has moved since, or a new one has appeared. */
  confirm(): Promise<void>;
}

interface HeldTask {
  readonly offset: number;
  readonly writer: Writer;
  readonly changelog: Changelog;
}

/**
 * Pauses a pipeline's source tasks while `work` runs, by taking them over in the workers' own group and doing nothing
 * with them. So the pause needs no protocol of its own, and ends with this process's session if it dies.
 */
export async function whileSourcesPaused(
  log: Log,
  topology: Topology,
  runtime: Runtime,
  work: (cut: Cut, runtime: Runtime) => Promise<void>,
): Promise<void> {
  const { plan } = topology;
  const held = new Map<string, HeldTask>();
  const allHeld = Promise.withResolvers<void>();
  const released = new AbortController();

  const tasks = new Map(
    plan.sources.flatMap((source) =>
      partitionsOf(topology.topic(source.inputTopic)).map((at): [string, Task] => [
        taskName(source.name, at.partition),
        async ({ signal }, onRunning) => {
          const writer = await log.fence(writerId(source, at.partition));
          const changelog = new Changelog(log, { topic: source.stateTopic, partition: at.partition });
          const { input } = await changelog.restore(() => ({ state: {} }), signal);
          // A task that comes back after a lost session keeps its first writer, which `confirm` then finds fenced.
          if (!held.has(nameOf(at))) held.set(nameOf(at), { offset: input?.offset ?? 0, writer, changelog });
          if (held.size === tasks.size) allHeld.resolve();
          onRunning();
          await aborted(signal);
        },
      ])
    ),
  );
  const cut: Cut = {
    offsetOf: (at) => held.get(nameOf(at))!.offset,
    async confirm() {
      await Promise.all(held.values().map(({ writer, changelog }) => writer.commit([changelog.emptyWrite])));
      for (const { inputTopic } of plan.sources) {
        if ((await log.describeTopic(inputTopic))?.partitions === topology.topic(inputTopic).partitions) continue;
        throw new TransientError(`Partitions were added to ${inputTopic}`);
      }
    },
  };

  await runTogether(runtime, [
    (runtime) => {
      const group = { name: plan.processGroup, preempt: true, tasks: () => tasks, onReadiness() {} };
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
