import type { Clock } from "../../support/clock.ts";
import { nameOf, type TopicPartition } from "../log.ts";
import type { Database } from "./database.ts";

/** SQLite cannot signal another process. Polling is quick while one is writing, and cheap while none is. */
const BUSY_POLL_MS = 20;
const IDLE_POLL_MS = 150;
const POLLS_UNTIL_IDLE = 25;

interface Waiter {
  readonly partition: string;
  readonly offset: number;
  wake(): void;
}

/** Wakes readers when their partition grows: at once for this process's writes, and by polling for the others'. */
export class Arrivals {
  readonly #waiters = new Set<Waiter>();
  #cancelPoll: (() => void) | undefined;
  #dataVersion = -1;
  #emptyPolls = 0;

  constructor(private readonly database: Database, private readonly clock: Clock) {}

  /** Resolves when the partition may have grown past `offset`, or `signal` aborts. */
  wait(at: TopicPartition, offset: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        this.#waiters.delete(waiter);
        signal.removeEventListener("abort", wake);
        resolve();
      };
      const waiter = { partition: nameOf(at), offset, wake };
      this.#waiters.add(waiter);
      signal.addEventListener("abort", wake);
      this.#cancelPoll ??= this.#schedulePoll();
    });
  }

  announce(at: TopicPartition): void {
    const partition = nameOf(at);
    for (const waiter of this.#waiters) if (waiter.partition === partition) waiter.wake();
  }

  close(): void {
    this.#cancelPoll?.();
    this.#wakeAll();
  }

  #poll(): void {
    try {
      this.#wakeForOtherProcesses();
    } catch {
      // Their own reads will meet the error, and know what to do with it.
      this.#wakeAll();
    }
    this.#cancelPoll = this.#waiters.size > 0 ? this.#schedulePoll() : undefined;
  }

  #schedulePoll(): () => void {
    return this.clock.setTimer(this.#emptyPolls++ < POLLS_UNTIL_IDLE ? BUSY_POLL_MS : IDLE_POLL_MS, () => this.#poll());
  }

  #wakeForOtherProcesses(): void {
    const version = this.database.get<{ data_version: number }>("pragma data_version")!.data_version;
    if (version === this.#dataVersion) return;
    this.#dataVersion = version;
    const rows = this.database.all<TopicPartition & { end_offset: number }>("select * from partitions");
    const ends = new Map(rows.map((row) => [nameOf(row), row.end_offset]));
    for (const waiter of this.#waiters) {
      if (ends.get(waiter.partition) === waiter.offset) continue;
      this.#emptyPolls = 0;
      waiter.wake();
    }
  }

  #wakeAll(): void {
    for (const waiter of this.#waiters) waiter.wake();
  }
}
