import { mkdirSync, realpathSync } from "node:fs";
import { dirname } from "node:path";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { type Clock, sleep } from "../../support/clock.ts";
import { messageOf, UnavailableError, UserError } from "../../support/errors.ts";
import { backoffMs } from "../../support/retry.ts";

const FORMAT = 1;
/** A commit writes a whole page for each row that it touches, so small pages spare the disk. An existing file keeps its own. */
const PAGE_BYTES = 1024;
const CHECKPOINT_BYTES = 4 * 1024 * 1024;
const LOCK_DEADLINE_MS = 5000;
/** By SQLite's own words, since Deno leaves the error code out of some of its errors. */
const BUSY = /is locked|locking protocol/;
const DAMAGED = /malformed|not a database|readonly database/;

const SCHEMA = `
  create table topics (name text primary key, id text not null, kind text not null) strict;
  create table partitions (
    id integer primary key, topic text not null, partition integer not null,
    start_offset integer not null default 0, end_offset integer not null default 0,
    unique (topic, partition)
  ) strict;
  create table batches (
    partition_id integer not null, next_offset integer not null, time_ms integer not null, bytes blob not null
  ) strict;
  create unique index batches_by_offset on batches (partition_id, next_offset);
  create table writers (id text primary key, epoch integer not null) strict;
  create table positions (
    reader text not null, topic text not null, partition integer not null, offset integer not null, note text not null,
    primary key (reader, topic, partition)
  ) strict;
  create table members (
    id text primary key, group_name text not null, name text not null, preempt integer not null,
    offered text not null, owned text not null, expires_ms integer not null
  ) strict;
  pragma user_version = ${FORMAT};
`;

/** The SQLite file behind the embedded log, shared by the processes of one machine. */
export class Database {
  readonly description: string;
  readonly #sqlite: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();
  #writeAhead: Deno.FsFile | undefined;
  /** After one, a later sync may succeed without writing what was lost, and a power cut would undo all that follows. */
  #syncFailure: string | undefined;

  private constructor(readonly path: string, private readonly clock: Clock) {
    this.description = `the embedded log in ${path}`;
    try {
      mkdirSync(dirname(path), { recursive: true });
      this.#sqlite = new DatabaseSync(path);
    } catch (error) {
      throw new UserError(`Cannot open ${this.description}: ${messageOf(error)}`);
    }
  }

  /** Opening it "alone" fails while another process has it open, and keeps the others out until it is closed. */
  static async open(path: string, clock: Clock, mode?: "alone"): Promise<Database> {
    const database = new Database(path, clock);
    try {
      if (mode) await database.read(() => database.#sqlite.exec("pragma locking_mode = exclusive"));
      await database.read(() => database.#configure());
      await database.write("durable", () => database.#prepareSchema());
      return database;
    } catch (error) {
      database.close();
      throw error;
    }
  }

  #configure(): void {
    // `fullfsync` matters on macOS, where a plain fsync stops at the drive's cache.
    this.#sqlite.exec(
      `pragma page_size = ${PAGE_BYTES}; pragma journal_mode = wal; pragma fullfsync = on; pragma journal_size_limit = 67108864`,
    );
    const { page_size } = this.get<{ page_size: number }>("pragma page_size")!;
    this.#sqlite.exec(`pragma wal_autocheckpoint = ${CHECKPOINT_BYTES / page_size}`);
  }

  #prepareSchema(): void {
    const format = this.get<{ user_version: number }>("pragma user_version")!.user_version;
    if (format === 0) this.#sqlite.exec(SCHEMA);
    else if (format !== FORMAT) {
      throw new UserError(
        `Cannot open ${this.description}: it has format ${format}, and this release reads format ${FORMAT}. ` +
          "Upgrade Tidemark.",
      );
    }
  }

  /** Runs `work`, again if another process held a lock. SQLite's own waiting would block the event loop. */
  async read<T>(work: () => T): Promise<T> {
    const deadlineMs = this.clock.monotonicMs() + LOCK_DEADLINE_MS;
    for (let attempt = 0;; attempt++) {
      if (!this.#sqlite.isOpen) throw new UnavailableError(this.description, "it has been closed");
      try {
        return work();
      } catch (error) {
        if (!(error instanceof Error && "code" in error && error.code === "ERR_SQLITE_ERROR")) throw error;
        if (DAMAGED.test(error.message)) throw new UserError(`Cannot use ${this.description}: ${error.message}`);
        if (!BUSY.test(error.message) || this.clock.monotonicMs() > deadlineMs) {
          throw new UnavailableError(this.description, error.message);
        }
      }
      await sleep(this.clock, backoffMs(attempt, 1, 8));
    }
  }

  /** Runs `work` in a transaction. An `advisory` one is not synced, so a power cut may undo it. */
  write<T>(durability: "durable" | "advisory", work: () => T): Promise<T> {
    return this.read(() => {
      if (this.#syncFailure) {
        throw new UserError(
          `Cannot write to ${this.description}: a sync failed (${this.#syncFailure}). Check the disk.`,
        );
      }
      this.#sqlite.exec(`pragma synchronous = ${durability === "durable" ? "full" : "normal"}; begin immediate`);
      try {
        const result = work();
        this.#sqlite.exec("commit");
        return result;
      } finally {
        if (this.#sqlite.isTransaction) this.#sqlite.exec("rollback");
      }
    });
  }

  /**
   * Makes every transaction so far durable, on another thread, where SQLite's own sync would hold this one up. SQLite
   * takes no lock on its write-ahead file, so opening that a second time drops none.
   */
  async sync(): Promise<void> {
    try {
      this.#writeAhead ??= Deno.openSync(`${realpathSync(this.path)}-wal`, { write: true });
      await this.#writeAhead.syncData();
    } catch (error) {
      if (this.#writeAhead) this.#syncFailure ??= messageOf(error);
      throw new UnavailableError(this.description, messageOf(error));
    }
  }

  get<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.#prepared(sql).get(...values) as Row | undefined;
  }

  all<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    return this.#prepared(sql).all(...values) as Row[];
  }

  iterate<Row>(sql: string, ...values: SQLInputValue[]): Iterable<Row> {
    return this.#prepared(sql).iterate(...values) as Iterable<Row>;
  }

  /** Returns how many rows changed. */
  run(sql: string, ...values: SQLInputValue[]): number {
    return Number(this.#prepared(sql).run(...values).changes);
  }

  close(): void {
    if (!this.#sqlite.isOpen) return;
    this.#writeAhead?.close();
    this.#sqlite.close();
  }

  #prepared(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, statement = this.#sqlite.prepare(sql));
    return statement;
  }
}
