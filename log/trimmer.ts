import { messageOf } from "../support/errors.ts";
import type { Runtime } from "../support/retry.ts";
import { type Log, nameOf, type TopicPartition } from "./log.ts";

/**
 * Trims a partition in the background. Kafka answers only once every live replica has, in sync or not, and no task should
 * wait or fail for that. A trim that is missed is made up for by the next.
 */
export class Trimmer {
  #trimmedTo = 0;
  #isBusy = false;

  constructor(private readonly log: Log, private readonly at: TopicPartition, private readonly runtime: Runtime) {}

  get trimmedTo(): number {
    return this.#trimmedTo;
  }

  trimBefore(offset: number): void {
    if (this.#isBusy || offset <= this.#trimmedTo) return;
    const { reporter, signal } = this.runtime;
    this.#isBusy = true;
    this.log.trim(this.at, offset).then(() => this.#trimmedTo = offset, (error: unknown) => {
      if (!signal.aborted) {
        reporter.sayThrottled(`${nameOf(this.at)} keeps its old records for now: ${messageOf(error)}`, "trim");
      }
    }).finally(() => this.#isBusy = false);
  }
}
