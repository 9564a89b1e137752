import { messageOf } from "../../support/errors.ts";
import { AppendQueue } from "../append_queue.ts";
import {
  FencedError,
  type Fetched,
  GoneBackError,
  type Log,
  type Membership,
  nameOf,
  type OffsetQuery,
  type Position,
  type Topic,
  type TopicPartition,
  type TopicSpec,
  type Write,
  type Writer,
} from "../log.ts";
import type { LogOptions } from "../options.ts";
import { compressedDraft, draftBatches } from "../records/batch.ts";
import { Arrivals } from "./arrivals.ts";
import { Database } from "./database.ts";
import { EmbeddedMembership } from "./membership.ts";
import { dropBefore, findPartition, loadBatches, offsetAtTime, storeRecords } from "./partitions.ts";
import { applyRetention } from "./retention.ts";
import { RetentionClock } from "./retention_clock.ts";

/** With one partition no window waits for a quiet one, and one machine rarely needs more. */
const DEFAULT_PARTITIONS = 1;
/** Compressing a batch this large takes less time than SQLite would need to write all of its pages. */
const MIN_COMPRESSED_BATCH_BYTES = 8192;
const MAX_RETENTION_INTERVAL_MS = 60_000;

/** The log in one SQLite file, for when there is no Kafka. */
export class EmbeddedLog implements Log {
  readonly description: string;
  readonly #arrivals: Arrivals;
  readonly #appendQueues = new Map<string, AppendQueue>();
  readonly #retentionClock: RetentionClock;
  #cancelRetention: (() => void) | undefined;

  private constructor(private readonly database: Database, private readonly options: LogOptions) {
    this.description = database.description;
    this.#arrivals = new Arrivals(database, options.clock);
    this.#retentionClock = new RetentionClock(database, options.clock, options.retentionMs);
  }

  static async open(path: string, options: LogOptions): Promise<EmbeddedLog> {
    const log = new EmbeddedLog(await Database.open(path, options.clock), options);
    await log.#retentionClock.load().catch((error: unknown) => log.close().then(() => Promise.reject(error)));
    log.#scheduleRetention();
    return log;
  }

  async ensureTopic({ name, kind, partitions }: TopicSpec): Promise<Topic> {
    const found = await this.describeTopic(name);
    if (found && found.partitions >= (partitions ?? 1)) return found;
    return await this.database.write("durable", () => {
      const isNew = this.database.run("insert or ignore into topics values (?, ?, ?)", name, crypto.randomUUID(), kind);
      const count = partitions ?? (isNew ? this.options.partitions ?? DEFAULT_PARTITIONS : 0);
      for (let partition = 0; partition < count; partition++) {
        this.database.run("insert or ignore into partitions (topic, partition) values (?, ?)", name, partition);
      }
      return this.#findTopic(name)!;
    });
  }

  describeTopic(name: string): Promise<Topic | undefined> {
    return this.database.read(() => this.#findTopic(name));
  }

  isCompacted(): Promise<boolean> {
    return Promise.resolve(false);
  }

  append({ topic, partition, records }: Write): Promise<void> {
    const key = nameOf({ topic, partition });
    let queue = this.#appendQueues.get(key);
    if (!queue) {
      queue = new AppendQueue(this.description, (queued) => this.#storeAppended({ topic, partition, records: queued }));
      this.#appendQueues.set(key, queue);
    }
    return queue.append(records);
  }

  async fetch(at: TopicPartition, offset: number, signal: AbortSignal, known?: "written"): Promise<Fetched> {
    while (true) {
      // SQLite answers without yielding, so a reader with a backlog would starve sockets and timers.
      await new Promise((resolve) => setImmediate(resolve));
      const fetched = await this.database.read(() => {
        signal.throwIfAborted();
        const loaded = loadBatches(this.database, at, offset);
        if (!loaded && known) throw new GoneBackError(at);
        return loaded ?? this.#arrivals.wait(at, offset, signal);
      });
      if (fetched) return fetched;
    }
  }

  offsetOf(at: TopicPartition, query: OffsetQuery): Promise<number> {
    return this.database.read(() => {
      const partition = findPartition(this.database, at);
      if (typeof query === "object") return offsetAtTime(this.database, partition, query.timeMs);
      return query === "start" ? partition.start : partition.end;
    });
  }

  trim(at: TopicPartition, offset: number): Promise<void> {
    return this.database.write("advisory", () => dropBefore(this.database, findPartition(this.database, at), offset));
  }

  async fence(writerId: string): Promise<Writer> {
    // A power cut that undoes the new epoch has ended every writer too.
    const { epoch } = await this.database.write("advisory", () =>
      this.database.get<{ epoch: number }>(
        "insert into writers values (?, 0) on conflict (id) do update set epoch = epoch + 1 returning epoch",
        writerId,
      )!);
    const checkEpoch = () => {
      if (!this.database.get("select 1 from writers where id = ? and epoch = ?", writerId, epoch)) {
        throw new FencedError(writerId);
      }
    };
    return { commit: (writes) => this.#store(writes, checkEpoch).then(() => []) };
  }

  async publishPosition(reader: string, { topic, partition, offset, note }: Position): Promise<void> {
    await this.database.write(
      "advisory",
      () =>
        this.database.run(
          "insert into positions values (?, ?, ?, ?, ?) on conflict do update set offset = excluded.offset, note = excluded.note",
          reader,
          topic,
          partition,
          offset,
          note,
        ),
    );
  }

  positionsOf(reader: string): Promise<Position[]> {
    return this.database.read(() =>
      this.database.all<Position>("select topic, partition, offset, note from positions where reader = ?", reader)
    );
  }

  join(group: string, options?: { preempt: boolean }): Membership {
    return new EmbeddedMembership(this.database, this.options, group, options?.preempt ?? false);
  }

  close(): Promise<void> {
    this.#cancelRetention?.();
    this.#cancelRetention = undefined;
    this.database.close();
    this.#arrivals.close();
    return Promise.resolve();
  }

  #findTopic(name: string): Topic | undefined {
    const row = this.database.get<Topic>(
      "select name, id, (select count(*) from partitions where topic = name) as partitions from topics where name = ?",
      name,
    );
    return row && { ...row };
  }

  async #store(writes: readonly Write[], checkEpoch: () => void): Promise<void> {
    await this.database.write("durable", () => {
      checkEpoch();
      for (const write of writes) storeRecords(this.database, write, this.options.clock.nowMs());
    });
    for (const write of writes) this.#arrivals.announce(write);
  }

  /** A task may read it before it is synced, but cannot commit what follows from it without syncing it too. */
  async #storeAppended({ records, ...at }: Write): Promise<void> {
    const drafts = draftBatches(records).map((draft) =>
      draft.bytes.length < MIN_COMPRESSED_BATCH_BYTES ? draft : compressedDraft(draft)
    );
    const write = { ...at, records: [], drafts };
    await this.database.write("advisory", () => storeRecords(this.database, write, this.options.clock.nowMs()));
    this.#arrivals.announce(write);
    await this.database.sync();
  }

  #scheduleRetention(): void {
    const { clock, reporter, retentionMs } = this.options;
    this.#cancelRetention = clock.setTimer(Math.min(retentionMs, MAX_RETENTION_INTERVAL_MS), async () => {
      await this.#retentionClock.advance().then((nowMs) => applyRetention(this.database, nowMs - retentionMs)).catch(
        (error: unknown) => {
          if (this.#cancelRetention) reporter.sayThrottled(`Cannot drop expired records: ${messageOf(error)}`);
        },
      );
      if (this.#cancelRetention) this.#scheduleRetention();
    });
  }
}
