import { Doorbell } from "../support/clock.ts";
import { TransientError } from "../support/errors.ts";
import { backoffMs, type Runtime } from "../support/retry.ts";
import { FencedError, type Log } from "./log.ts";

/** Heartbeats are most of what an idle process does, and bound how soon it hears of a rebalance. */
const MAX_HEARTBEAT_INTERVAL_MS = 2000;

/** Runs until its signal aborts. It calls `onRunning` once it has recovered and is reading. */
export type Task = (runtime: Runtime, onRunning: () => void) => Promise<void>;

export interface TaskGroup {
  readonly name: string;
  /** Takes every one of its tasks from the other members. */
  readonly preempt?: boolean;
  /** Every task that exists now, by `STAGE/PARTITION`. Asked at each heartbeat, so it must not wait. */
  tasks(): ReadonlyMap<string, Task>;
  /** Ready means: in the group, with every assigned task running. */
  onReadiness(isReady: boolean): void;
}

interface Attempt {
  readonly stop: AbortController;
  readonly done: Promise<void>;
  isRunning: boolean;
}

/**
 * Runs the tasks that the group hands to this member, until the signal aborts or a task fails for good.
 *
 * Heartbeats never wait for a task, so a long restore or a slow sink cannot cost the membership. A task that failed
 * starts again only after a heartbeat has confirmed that it is still ours, so a zombie does not fence its successor.
 */
export async function runTaskGroup(log: Log, runtime: Runtime, group: TaskGroup): Promise<void> {
  const membership = log.join(group.name, { preempt: group.preempt ?? false });
  const doorbell = new Doorbell(runtime.clock);
  const heartbeatMs = Math.min(MAX_HEARTBEAT_INTERVAL_MS, membership.sessionTimeoutMs / 5);
  const attempts = new Map<string, Attempt>();
  let assigned: readonly string[] | undefined;
  let fatal: { error: unknown } | undefined;
  let [polls, failedPolls] = [0, 0];

  const reportReadiness = () => group.onReadiness(assigned?.every((id) => attempts.get(id)?.isRunning) ?? false);
  const handleFailure = (error: unknown, signal: AbortSignal) => {
    if (error instanceof TransientError) {
      // Being fenced is how a task usually learns that it has moved.
      if (!signal.aborted && !(error instanceof FencedError)) runtime.reporter.retrying(error);
    } else if (!signal.aborted || error !== signal.reason) {
      fatal ??= { error };
      doorbell.ring();
    }
  };
  const start = (id: string, task: Task) => {
    const stop = new AbortController();
    const onRunning = () => {
      attempt.isRunning = true;
      reportReadiness();
    };
    const done = Promise.resolve()
      .then(() => task({ ...runtime, signal: stop.signal }, onRunning))
      .catch((error: unknown) => handleFailure(error, stop.signal))
      .finally(() => {
        attempts.delete(id);
        reportReadiness();
      });
    const attempt: Attempt = { stop, done, isRunning: false };
    attempts.set(id, attempt);
  };

  while (!runtime.signal.aborted && !fatal) {
    const tasks = group.tasks();
    const idleBeforePoll = [...tasks].filter(([id]) => !attempts.has(id));
    try {
      assigned = await membership.poll([...tasks.keys()]);
      failedPolls = 0;
      for (const [id, attempt] of attempts) if (!assigned.includes(id)) attempt.stop.abort();
      for (const [id, task] of idleBeforePoll) if (assigned.includes(id) && !runtime.signal.aborted) start(id, task);
    } catch (error) {
      assigned = undefined;
      failedPolls++;
      handleFailure(error, runtime.signal);
    }
    reportReadiness();
    // Copies tend to start together, so at first it listens closely for the next to join.
    const waitMs = failedPolls > 0
      ? backoffMs(failedPolls, 50, heartbeatMs)
      : Math.min(heartbeatMs, 25 * 1.5 ** polls++);
    if (!fatal) await doorbell.wait(waitMs, runtime.signal);
  }

  assigned = undefined;
  for (const attempt of attempts.values()) attempt.stop.abort();
  await Promise.all(attempts.values().map((attempt) => attempt.done));
  // If this fails, the session times out instead.
  await membership.leave().catch(() => {});
  if (fatal) throw fatal.error;
}
