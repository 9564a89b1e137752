import postgres from "postgres";
import { freePort } from "../runtime/http.ts";
import { Program } from "./program.ts";

/** `start` on ports of its own, with its embedded Postgres. */
export class Running implements AsyncDisposable {
  readonly program: Program;
  readonly url: string;
  readonly dashboardUrl: string;
  readonly sql: postgres.Sql;

  constructor(flags: readonly string[], settings: Readonly<Record<string, string>> = {}) {
    const [port, dashboardPort, postgresPort] = [freePort(), freePort(), freePort()];
    const ports = ["--port", port, "--dashboard-port", dashboardPort, "--postgres-port", postgresPort].map(String);
    this.program = Program.tidemark(["start", ...ports, ...flags], { ...settings, POSTGRES_PASSWORD: "bench" });
    [this.url, this.dashboardUrl] = [`http://127.0.0.1:${port}`, `http://127.0.0.1:${dashboardPort}`];
    this.sql = postgres(`postgres://postgres:bench@127.0.0.1:${postgresPort}/postgres`, { max: 2 });
  }

  ready(): Promise<number> {
    return this.program.says(/Tidemark is running/);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.sql.end({ timeout: 0 });
    await this.program[Symbol.asyncDispose]();
  }
}
