import { Catalog, type Log, partitionOfKey, type Topic } from "../log/mod.ts";
import type { SourceNode } from "../process/api/graph.ts";
import { INGEST_CATALOG_TOPIC, mostlyRejected, publishRejectedShare } from "../process/formats/warnings.ts";
import type { SourcePlan } from "../process/plan/plan.ts";
import { type Clock, sleep } from "../support/clock.ts";
import { UnavailableError } from "../support/errors.ts";
import { NO_SHARE, percentageIfMost, withEvents } from "../support/recent_share.ts";
import { type Runtime, waitFor } from "../support/retry.ts";
import { toBytes } from "../support/text.ts";
import type { Delivery, Destination } from "./delivery.ts";

const REFRESH_INTERVAL_MS = 3000;
/** How long a request that comes right after the start waits for the topics. */
const STARTUP_GRACE_MS = 3000;

/** Appends one source's events to its topic: a request to a partition, so that its events stay in order. */
export class LogDestination implements Destination {
  readonly source: SourceNode;
  readonly #prepared = new AbortController();
  /** `keyedPartitions` is the count at first use. Were it to grow, a repeated request could land elsewhere. */
  #target: { readonly topic: Topic; readonly keyedPartitions: number } | undefined;
  #answeredAtMs = -Infinity;
  #rejected = NO_SHARE;
  #published = NO_SHARE;
  #turn = Math.floor(Math.random() * 1024);

  constructor(private readonly log: Log, private readonly plan: SourcePlan, private readonly clock: Clock) {
    this.source = plan.node;
  }

  get isReady(): boolean {
    return this.clock.monotonicMs() - this.#answeredAtMs < 2 * REFRESH_INTERVAL_MS;
  }

  /** Creates the topics, and then keeps up with their partitions until the signal aborts. */
  async maintain(runtime: Runtime, onPrepared: () => void): Promise<void> {
    while (true) {
      await waitFor(runtime, () => this.#refresh(runtime.signal));
      this.#answeredAtMs = this.clock.monotonicMs();
      this.#prepared.abort();
      onPrepared();
      await this.#reportRejections(runtime);
      await sleep(this.clock, REFRESH_INTERVAL_MS, runtime.signal);
    }
  }

  async deliver({ events, deadLetters, requestId }: Delivery): Promise<void> {
    if (!this.#target) await sleep(this.clock, STARTUP_GRACE_MS, this.#prepared.signal);
    if (!this.#target) throw new UnavailableError(this.log.description, "its topics are not ready");
    const { topic, keyedPartitions } = this.#target;
    const turn = this.#turn;
    const partition = requestId ? partitionOfKey(toBytes(requestId), keyedPartitions) : turn % topic.partitions;
    // Dead letters first: if the second write fails and the client sends again, they are what is repeated.
    if (deadLetters.length > 0) {
      await this.log.append({ topic: this.plan.deadTopic, partition: 0, records: deadLetters });
    }
    this.#rejected = withEvents(
      this.#rejected,
      events.length + deadLetters.length,
      deadLetters.length,
      this.clock.nowMs(),
    );
    try {
      if (events.length > 0) await this.log.append({ topic: topic.name, partition, records: events });
    } finally {
      // Requests that are under way together stay with one partition, and so share a write.
      if (!requestId && this.#turn === turn) this.#turn++;
    }
  }

  /** A share is published while it is most of the events, and once more when it no longer is. */
  async #reportRejections({ reporter }: Runtime): Promise<void> {
    const { log, plan, clock } = this;
    const share = this.#rejected;
    if (share === this.#published) return;
    const percentage = percentageIfMost([share], clock.nowMs());
    if (percentage) reporter.sayThrottled(mostlyRejected(plan.name, percentage), `rejected ${plan.name}`);
    // The first takes back what the last collector may have left.
    if (!percentage && this.#published !== NO_SHARE && !percentageIfMost([this.#published], clock.nowMs())) return;
    // It is tried again at the next turn, and the collector needs no right to groups for its own work.
    await publishRejectedShare(log, plan, share).then(() => this.#published = share, () => {});
  }

  async #refresh(signal: AbortSignal): Promise<void> {
    const { log, plan } = this;
    const topic = await log.ensureTopic({ name: plan.inputTopic, kind: "source" });
    await log.ensureTopic({ name: plan.deadTopic, kind: "result", partitions: 1 });
    if (topic.id === this.#target?.topic.id) {
      this.#target = { ...this.#target, topic };
    } else {
      const catalog = await Catalog.open(log, INGEST_CATALOG_TOPIC, signal);
      this.#target = { topic, keyedPartitions: await catalog.pin(`partitions of ${topic.id}`, topic.partitions) };
    }
  }
}
