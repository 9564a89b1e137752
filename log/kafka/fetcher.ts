import { type Fetched, GoneBackError, nameOf, OffsetOutOfRangeError, type TopicPartition } from "../log.ts";
import { CorruptDataError } from "../records/bytes.ts";
import { addressText, type Cluster, REQUEST_TIMEOUT_MS } from "./cluster.ts";
import { type Address, brokerErrorOf } from "./connection.ts";
import { Code } from "./errors.ts";
import { giveBack } from "./frames.ts";
import { committedIn } from "./read_committed.ts";
import { type FetchAnswer, fetchRequest } from "./requests.ts";

const PARTITION_BYTES = 1024 * 1024;
const TOTAL_BYTES = 16 * 1024 * 1024;
const LONG_WAIT_MS = 1000;
const SHORT_WAIT_MS = 20;

interface Wanted extends TopicPartition {
  readonly offset: number;
  readonly isWritten: boolean;
}

interface Waiter extends Wanted {
  resolve(fetched: Fetched): void;
  reject(error: unknown): void;
}

/** Serves every reader of this process with two connections to each broker. */
export class Fetcher {
  readonly #brokers = new Map<string, BrokerFetcher>();

  constructor(private readonly cluster: Cluster) {}

  async fetch(at: Wanted, signal: AbortSignal): Promise<Fetched> {
    let attemptCount = 0;
    const attempt = async () => {
      attemptCount++;
      signal.throwIfAborted();
      const leader = await this.cluster.leaderOf(at);
      let broker = this.#brokers.get(addressText(leader));
      if (!broker) this.#brokers.set(addressText(leader), broker = new BrokerFetcher(this.cluster, leader));
      return await broker.fetch(at, signal).catch((error: unknown) => {
        if (!signal.aborted) this.cluster.forgetLeaders(at.topic);
        throw error;
      });
    };
    const fetched = await this.cluster.retrying(`read ${nameOf(at)}`, attempt);
    return attemptCount > 1 ? { ...fetched, wasInterrupted: true } : fetched;
  }
}

/**
 * A long poll cannot be changed once sent. So one lane polls long for everyone, which keeps an idle process quiet, and
 * a second polls briefly for those who came since, which keeps a busy one quick.
 */
class BrokerFetcher {
  readonly #waiters = new Set<Waiter>();
  #inLongPoll: ReadonlySet<Waiter> | undefined;
  #inShortPoll: ReadonlySet<Waiter> | undefined;
  #isDispatchDue = false;

  constructor(private readonly cluster: Cluster, private readonly address: Address) {}

  fetch(wanted: Wanted, signal: AbortSignal): Promise<Fetched> {
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const onAbort = () => waiter.reject(signal.reason);
      const leaving = <T>(settle: (outcome: T) => void) => (outcome: T) => {
        this.#waiters.delete(waiter);
        signal.removeEventListener("abort", onAbort);
        settle(outcome);
      };
      const waiter: Waiter = { ...wanted, resolve: leaving(resolve), reject: leaving(reject) };
      signal.addEventListener("abort", onAbort);
      this.#waiters.add(waiter);
      this.#dispatchSoon();
    });
  }

  /** Deferred, so that the readers which one answer woke share the next request. */
  #dispatchSoon(): void {
    if (this.#isDispatchDue) return;
    this.#isDispatchDue = true;
    setImmediate(() => {
      this.#isDispatchDue = false;
      this.#dispatch();
    });
  }

  #dispatch(): void {
    if (!this.#inLongPoll && this.#waiters.size > 0) {
      this.#inLongPoll = onePerPartition(this.#waiters);
      this.#poll(this.#inLongPoll, "long poll", LONG_WAIT_MS, () => this.#inLongPoll = undefined);
    }
    const newcomers = onePerPartition(this.#waiters.difference(this.#inLongPoll ?? new Set()));
    if (!this.#inShortPoll && newcomers.size > 0) {
      this.#inShortPoll = newcomers;
      this.#poll(newcomers, "short poll", SHORT_WAIT_MS, () => this.#inShortPoll = undefined);
    }
  }

  async #poll(polled: ReadonlySet<Waiter>, lane: string, waitMs: number, onDone: () => void): Promise<void> {
    try {
      const request = fetchRequest([...polled], { waitMs, partitionBytes: PARTITION_BYTES, totalBytes: TOTAL_BYTES });
      const answers = await this.cluster.connection(this.address, lane).send(request, waitMs + REQUEST_TIMEOUT_MS);
      const byPartition = new Map(answers.map((answer) => [nameOf(answer), answer]));
      let holderCount = 1;
      const release = () => void (--holderCount === 0 && answers.length > 0 && giveBack(answers[0].bytes));
      for (const waiter of polled) {
        const answer = byPartition.get(nameOf(waiter));
        if (answer && this.#waiters.has(waiter) && deliver(answer, waiter, release)) holderCount++;
        // A request names a partition once, so two readers of one partition take turns.
        if (this.#waiters.delete(waiter)) this.#waiters.add(waiter);
      }
      release();
    } catch (error) {
      for (const waiter of polled) waiter.reject(error);
    }
    onDone();
    this.#dispatchSoon();
  }
}

function onePerPartition(waiters: Iterable<Waiter>): Set<Waiter> {
  return new Set(Map.groupBy(waiters, nameOf).values().map(([first]) => first));
}

/** Returns whether the waiter now holds a part of the answer. */
function deliver(answer: FetchAnswer, waiter: Waiter, release: () => void): boolean {
  try {
    if (answer.errorCode === Code.OFFSET_OUT_OF_RANGE) throw new OffsetOutOfRangeError(waiter, waiter.offset);
    if (answer.errorCode !== 0) throw brokerErrorOf(answer.errorCode);
    if (waiter.isWritten && answer.endOffset <= waiter.offset) throw new GoneBackError(waiter);
    const fetched = committedIn(answer, waiter.offset);
    if (fetched.nextOffset <= waiter.offset) return false;
    waiter.resolve({ ...fetched, release });
    return true;
  } catch (error) {
    waiter.reject(
      error instanceof CorruptDataError ? new CorruptDataError(`${nameOf(waiter)}: ${error.message}`) : error,
    );
    return false;
  }
}
