import postgres from "postgres";
import { readPidFile, type RunningServer, startServer } from "../runtime/embedded_postgres/server.ts";
import { freePort } from "../runtime/http.ts";
import { systemClock } from "../support/clock.ts";
import { toCleanUp } from "./clean_up.ts";
import { cpuSecondsOf } from "./usage.ts";

/** A new Postgres server for one run. It is up before the launch, so that every engine finds the same. */
export class Database implements AsyncDisposable {
  readonly url: string;
  readonly jdbcUrl: string;
  readonly sql: postgres.Sql;

  private constructor(private readonly server: RunningServer, private readonly dir: string, port: number) {
    this.url = `postgres://postgres:bench@127.0.0.1:${port}/postgres`;
    this.jdbcUrl = `jdbc:postgresql://127.0.0.1:${port}/postgres?user=postgres&password=bench`;
    this.sql = postgres(this.url, { max: 1 });
    toCleanUp.add(this);
  }

  static async start(): Promise<Database> {
    const dir = await Deno.makeTempDir({ prefix: "tidemark-bench-" });
    const port = freePort();
    return new Database(await startServer({ dir, port, password: "bench" }, systemClock), dir, port);
  }

  get cpuSeconds(): number {
    const pid = readPidFile(this.dir)?.pid;
    return pid === undefined ? NaN : cpuSecondsOf(pid);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    toCleanUp.delete(this);
    await this.sql.end({ timeout: 0 });
    await this.server.stop();
    await Deno.remove(this.dir, { recursive: true });
  }
}
