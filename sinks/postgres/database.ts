import postgres from "postgres";
import { messageOf, TransientError, UnavailableError, UserError } from "../../support/errors.ts";
import { parseExactJson } from "../../support/exact_json.ts";

const MAX_CONNECTIONS = 4;
const UNDEFINED_TABLE = "42P01";
const QUERY_CANCELED = "57014";
const APPLICATION_NAME = "tidemark";
/** After this long, a client that is silent in the middle of a transaction loses it, and its locks. */
const MAX_SILENCE = "15s";

export const LIMIT_IDLE_TIME = `set local idle_in_transaction_session_timeout = '${MAX_SILENCE}'`;

export interface PostgresTarget {
  readonly url: string;
  readonly user?: string;
  readonly password?: string;
}

export type Parameter = string | number | boolean | null | readonly (string | number | boolean | null)[];

export interface Transaction {
  query<Row>(text: string, parameters?: readonly Parameter[]): Promise<Row[]>;
  /** Undoes `work` alone if it fails, and lets the transaction go on. */
  savepoint(work: (transaction: Transaction) => Promise<void>): Promise<void>;
}

/** A pool whose failures come out as waiting, trying again, or a message for the user. */
export class Database {
  readonly description: string;
  readonly #sql: postgres.Sql;

  constructor({ url, user, password }: PostgresTarget) {
    this.#sql = postgres(url, {
      ...user === undefined ? {} : { username: user },
      ...password === undefined ? {} : { password },
      max: MAX_CONNECTIONS,
      connect_timeout: 5,
      backoff: () => 0.1,
      keep_alive: 15,
      // Works through a pooler in transaction mode, and the statements are too few for planning to matter.
      prepare: false,
      onnotice: () => {},
      connection: { application_name: APPLICATION_NAME },
    });
    const { host, port } = this.#sql.options;
    this.description = `Postgres at ${host.map((name, index) => `${name}:${port[index]}`).join(",")}`;
  }

  /** `action` completes "Cannot …" in a message. */
  async transaction<T>(action: string, work: (transaction: Transaction) => Promise<T>): Promise<T> {
    try {
      return await this.#sql.begin("isolation level read committed", async (sql) => {
        // Deferred constraints are checked at once, where the row that breaks one can still be told from the rest.
        await sql.unsafe(`
          ${LIMIT_IDLE_TIME};
          set local datestyle = iso; set local timezone = 'UTC'; set constraints all immediate`);
        return await work(transactionOf(sql));
      }) as T;
    } catch (error) {
      throw this.#explain(action, error);
    }
  }

  /** Gives rows as JSON has them, and an integer past 2^53 as its digits. A table that is not there yet has none. */
  readOnly(query: string, timeLimit = "5s"): Promise<Record<string, unknown>[]> {
    const rows = this.#sql.begin("read only", async (sql) => {
      // Compiling a query takes longer than most of these do.
      await sql.unsafe(
        `set local statement_timeout = '${timeLimit}'; set local timezone = 'UTC'; set local jit = off; set local work_mem = '64MB'`,
      );
      const found = await sql.unsafe(`select to_json(found.*)::text as json from (${query}) found`);
      return found.map(({ json }) => parseExactJson(json, String));
    });
    return (rows as Promise<Record<string, unknown>[]>).catch((error: unknown) => {
      if (sqlStateOf(error) === UNDEFINED_TABLE) return [];
      throw sqlStateOf(error) === QUERY_CANCELED
        ? new UserError(`The query took longer than ${timeLimit}.`)
        : this.#explain("run the query", error);
    });
  }

  async ping(): Promise<void> {
    await this.#sql.unsafe("select").catch((error: unknown) => Promise.reject(this.#explain("start a session", error)));
  }

  /** Postgres's idle limit misses a client that froze between the messages of one statement, so this ends those. */
  async endFrozenSessions(): Promise<void> {
    await this.transaction("end frozen sessions", (transaction) =>
      transaction.query(
        `select pg_terminate_backend(pid) from pg_stat_activity
         where application_name = $1 and usename = current_user and datname = current_database()
           and state = 'active' and wait_event in ('ClientRead', 'ClientWrite') and state_change < now() - $2::text::interval`,
        [APPLICATION_NAME, MAX_SILENCE],
      ));
  }

  close(): Promise<void> {
    return this.#sql.end({ timeout: 1 });
  }

  #explain(action: string, error: unknown): unknown {
    const state = sqlStateOf(error);
    if (state === undefined) {
      const code = (error as { code?: unknown } | undefined)?.code;
      if (typeof code !== "string") return error;
      const isNetwork = /^(E[A-Z_]+|CONNECT.*|QUERY_TIMEOUT)$/.test(code) && !code.startsWith("ERR_");
      return isNetwork
        ? new UnavailableError(this.description, code)
        : new UserError(`Cannot connect to ${this.description}: ${messageOf(error)}. Check POSTGRES_URL.`);
    }
    // Connection, resources, operator and system trouble, and a standby that is not yet promoted.
    if (/^(08|53|57|58|25006|25P03)/.test(state)) return new UnavailableError(this.description, messageOf(error));
    // Deadlocks, lock timeouts, and a table that was dropped, which the next attempt creates.
    if (/^(40|55|42P01)/.test(state)) return new TransientError(`Cannot ${action}: ${messageOf(error)}`);
    const hint = /^(28|3D)/.test(state) ? " Check POSTGRES_URL, POSTGRES_USER and POSTGRES_PASSWORD." : "";
    return new UserError(`Cannot ${action} in ${this.description}: ${messageOf(error)}.${hint}`);
  }
}

function transactionOf(sql: postgres.TransactionSql): Transaction {
  return {
    query: async <Row>(text: string, parameters: readonly Parameter[] = []) =>
      await sql.unsafe(text, parameters as postgres.ParameterOrJSON<never>[]) as unknown as Row[],
    savepoint: async (work) => void await sql.savepoint((inner) => work(transactionOf(inner))),
  };
}

export function sqlStateOf(error: unknown): string | undefined {
  return error instanceof postgres.PostgresError ? error.code : undefined;
}
