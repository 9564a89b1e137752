import { sleep } from "../support/clock.ts";
import { explanationOf, PermanentError, TransientError } from "../support/errors.ts";
import { backoffMs, type Runtime } from "../support/retry.ts";
import type { Log } from "./log.ts";
import { type Problem, type ProblemPlace, publishProblem, readProblems } from "./problems.ts";

/** A failure that passes by itself is shown only once it has lasted this long. */
const MIN_SHOWN_MS = 3000;
/** A task may recover and then fail at its first write, so it must run this long to count as well again. */
const PROBATION_MS = 5000;
/** Kafka drops a note that is not renewed. */
const REPUBLISH_INTERVAL_MS = 60_000;
const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 15_000;
const MAX_LAST_WORDS_MS = 2000;

export interface WatchedTask extends ProblemPlace {
  /** As the subject of a sentence: "The sink of the table hits". */
  readonly description: string;
}

/** Follows the failures of one task for as long as this member has it. It publishes them, and says when to try again. */
export class TaskHealth implements Disposable {
  /** On the monotonic clock. */
  retryAtMs = -Infinity;
  /** Whether it has failed in a way that does not pass by itself. The other tasks do not wait for it then. */
  isIsolated = false;
  #failureCount = 0;
  #troubledSinceMs: number | undefined;
  #wanted: Problem | undefined;
  #published: Problem | undefined;
  #publishedAtMs = -Infinity;
  #publishing: Promise<void> | undefined;
  #hasBegun = false;
  #cancelProbation: (() => void) | undefined;

  constructor(private readonly log: Log, private readonly runtime: Runtime, private readonly task: WatchedTask) {}

  /** Before each attempt. The first takes back whatever the task's last owner published. */
  async begin(): Promise<void> {
    if (this.#hasBegun) return;
    const { log, task } = this;
    if ((await readProblems(log, task.reader))(task) && !this.#published) await publishProblem(log, task, undefined);
    this.#hasBegun = true;
  }

  noteRunning(): void {
    if (this.#troubledSinceMs === undefined) return;
    this.#cancelProbation = this.runtime.clock.setTimer(PROBATION_MS, () => this.noteRecovery());
  }

  noteRecovery(): void {
    if (this.isIsolated) this.runtime.reporter.say(`${this.task.description} is running again.`);
    this.isIsolated = false;
    this.#failureCount = 0;
    this.#troubledSinceMs = this.#wanted = undefined;
    this.keepPublished();
  }

  noteFailure(error: unknown): void {
    const nowMs = this.runtime.clock.monotonicMs();
    this.#cancelProbation?.();
    this.#troubledSinceMs ??= nowMs;
    if (error instanceof TransientError && nowMs - this.#troubledSinceMs < MIN_SHOWN_MS) return;
    const [message] = explanationOf(error).split("\n");
    this.#wanted = { state: error instanceof PermanentError ? "stopped" : "failing", message };
    this.keepPublished();
  }

  /** Has the task wait by itself, while all else goes on. */
  isolate(error: unknown): void {
    const { clock, reporter } = this.runtime;
    const isPermanent = error instanceof PermanentError;
    this.noteFailure(error);
    this.isIsolated = true;
    this.retryAtMs = isPermanent
      ? Infinity
      : clock.monotonicMs() + backoffMs(this.#failureCount++, FIRST_RETRY_MS, MAX_RETRY_MS);
    const outlook = isPermanent ? "has stopped" : "is failing, and keeps trying";
    reporter.sayThrottled(`${this.task.description} ${outlook}. The rest goes on. ${explanationOf(error)}`);
  }

  /** For a failure that ends the process, so that `status` can still say why. */
  async noteEnd(error: unknown): Promise<void> {
    this.noteFailure(error);
    this.#wanted &&= { ...this.#wanted, state: "stopped" };
    const done = new AbortController();
    const publish = async () => {
      await this.#publishing;
      this.keepPublished();
      await this.#publishing;
    };
    publish().finally(() => done.abort());
    await sleep(this.runtime.clock, MAX_LAST_WORDS_MS, done.signal);
  }

  /** It works in the background. What fails is made up for by the next call. */
  keepPublished(): void {
    const wanted = this.#wanted;
    const nowMs = this.runtime.clock.monotonicMs();
    const isSame = wanted?.state === this.#published?.state && wanted?.message === this.#published?.message;
    if (this.#publishing || (isSame && !(wanted && nowMs - this.#publishedAtMs > REPUBLISH_INTERVAL_MS))) return;
    this.#publishing = publishProblem(this.log, this.task, wanted).then(() => {
      this.#published = wanted;
      this.#publishedAtMs = nowMs;
    }, () => {
      // It may have been stored all the same, and must then be taken back later.
      this.#published = { state: "failing", message: "" };
    }).finally(() => this.#publishing = undefined);
  }

  [Symbol.dispose](): void {
    this.#cancelProbation?.();
  }
}
