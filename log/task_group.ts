import { Doorbell } from "../support/clock.ts";
import { explanationOf, TransientError } from "../support/errors.ts";
import { backoffMs, type Runtime } from "../support/retry.ts";
import { FencedError, type Log } from "./log.ts";
import { TaskHealth, type WatchedTask } from "./task_health.ts";

/** Heartbeats are most of what an idle process does, and bound how soon it hears of a rebalance. */
const MAX_HEARTBEAT_INTERVAL_MS = 2000;

export interface Task {
  /** Runs until its signal aborts. It calls `onRunning` once it has recovered and is reading. */
  run(runtime: Runtime, onRunning: () => void): Promise<void>;
  /** Left out for a task that only holds another's place. Its failures are then not published, and never isolated. */
  readonly watched?: WatchedTask;
}

export interface TaskGroup {
  readonly name: string;
  /** Takes every one of its tasks from the other members. */
  readonly preempt?: boolean;
  /** Every task that exists now, by `STAGE/PARTITION`. Asked at each heartbeat, so it must not wait. */
  tasks(): ReadonlyMap<string, Task>;
  /** Ready means: in the group, with every assigned task running or isolated. */
  onReadiness(isReady: boolean): void;
  /** Is told at each heartbeat how many tasks this member has. */
  onAssignment?(taskCount: number): void;
}

interface Attempt {
  readonly stop: AbortController;
  readonly done: Promise<void>;
  isRunning: boolean;
}

/**
 * Runs the tasks that the group hands to this member, until the signal aborts or a task fails for good. If the runtime
 * isolates failures, such a task waits by itself instead.
 *
 * Heartbeats never wait for a task, so a long restore or a slow sink cannot cost the membership. A task that failed
 * starts again only after a heartbeat has confirmed that it is still ours, so a zombie does not fence its successor.
 */
export async function runTaskGroup(log: Log, runtime: Runtime, group: TaskGroup): Promise<void> {
  const membership = log.join(group.name, { preempt: group.preempt ?? false });
  const doorbell = new Doorbell(runtime.clock);
  const heartbeatMs = Math.min(MAX_HEARTBEAT_INTERVAL_MS, membership.sessionTimeoutMs / 5);
  const attempts = new Map<string, Attempt>();
  const healths = new Map<string, TaskHealth>();
  let assigned: readonly string[] | undefined;
  let fatal: { error: unknown } | undefined;
  let [polls, failedPolls] = [0, 0];

  const reportReadiness = () =>
    group.onReadiness(assigned?.every((id) => attempts.get(id)?.isRunning || healths.get(id)?.isIsolated) ?? false);
  const isIsolating = () => !runtime.signal.aborted && runtime.isolatesFailures?.() === true;
  const failWith = (error: unknown) => {
    fatal ??= { error };
    doorbell.ring();
  };
  const handleTaskFailure = async (error: unknown, signal: AbortSignal, health: TaskHealth | undefined) => {
    // Being fenced is how a task usually learns that it has moved.
    if (
      error instanceof FencedError || (signal.aborted && (error === signal.reason || error instanceof TransientError))
    ) {
      return;
    }
    if (error instanceof TransientError) {
      runtime.reporter.retrying(error);
      health?.noteFailure(error);
    } else if (health && isIsolating()) {
      // The task's next owner meets the same fault, and is the one to publish it.
      if (!signal.aborted) health.isolate(error);
    } else {
      await health?.noteEnd(error);
      failWith(error);
    }
  };
  const handlePollFailure = (error: unknown) => {
    if (runtime.signal.aborted && (error === runtime.signal.reason || error instanceof TransientError)) return;
    if (error instanceof TransientError) runtime.reporter.retrying(error);
    else if (isIsolating()) runtime.reporter.sayThrottled(explanationOf(error));
    else failWith(error);
  };
  const start = (id: string, task: Task) => {
    if (task.watched && !healths.has(id)) healths.set(id, new TaskHealth(log, runtime, task.watched));
    const health = healths.get(id);
    if (health && runtime.clock.monotonicMs() < health.retryAtMs) return;
    const stop = new AbortController();
    const onRunning = () => {
      attempt.isRunning = true;
      health?.noteRunning();
      reportReadiness();
    };
    const onWaiting = (error: unknown) => error ? health?.noteFailure(error) : health?.noteRecovery();
    const done = Promise.resolve(health?.begin())
      .then(() => task.run({ ...runtime, signal: stop.signal, onWaiting }, onRunning))
      .catch((error: unknown) => handleTaskFailure(error, stop.signal, health))
      .finally(() => {
        attempts.delete(id);
        reportReadiness();
      });
    const attempt: Attempt = { stop, done, isRunning: false };
    attempts.set(id, attempt);
  };
  const keepOnly = (ids: readonly string[]) => {
    for (const [id, attempt] of attempts) if (!ids.includes(id)) attempt.stop.abort();
    for (const [id, health] of healths) {
      if (ids.includes(id)) health.keepPublished();
      else if (healths.delete(id)) health[Symbol.dispose]();
    }
  };

  while (!runtime.signal.aborted && !fatal) {
    const tasks = group.tasks();
    const idleBeforePoll = [...tasks].filter(([id]) => !attempts.has(id));
    try {
      assigned = await membership.poll([...tasks.keys()]);
      failedPolls = 0;
      keepOnly(assigned);
      group.onAssignment?.(assigned.length);
      for (const [id, task] of idleBeforePoll) if (assigned.includes(id) && !runtime.signal.aborted) start(id, task);
    } catch (error) {
      assigned = undefined;
      failedPolls++;
      handlePollFailure(error);
    }
    reportReadiness();
    // Copies tend to start together, so at first it listens closely for the next to join.
    const waitMs = failedPolls > 0
      ? backoffMs(failedPolls, 50, heartbeatMs)
      : Math.min(heartbeatMs, 25 * 1.5 ** polls++);
    if (!fatal) await doorbell.wait(waitMs, runtime.signal);
  }

  assigned = undefined;
  keepOnly([]);
  await Promise.all(attempts.values().map((attempt) => attempt.done));
  // If this fails, the session times out instead.
  await membership.leave().catch(() => {});
  if (fatal) throw fatal.error;
}
