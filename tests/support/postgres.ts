import { join } from "node:path";
import { startServer } from "../../runtime/embedded_postgres/server.ts";
import { systemClock } from "../../support/clock.ts";
import { reservePort } from "./ports.ts";

/** A Postgres that no Tidemark process owns, to be given as POSTGRES_URL. */
export class StandalonePostgres {
  dir = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "tidemark-test-" }));
  port = reservePort();
  url = `postgres://postgres:secret@127.0.0.1:${this.port}/postgres`;
  #server;

  async start() {
    await Deno.mkdir(join(this.dir, "postgres"), { recursive: true });
    this.#server = await startServer(
      { dir: join(this.dir, "postgres"), port: this.port, password: "secret" },
      systemClock,
    );
    return this;
  }

  stop() {
    return this.#server?.stop();
  }

  async [Symbol.asyncDispose]() {
    await this.stop();
    await Deno.remove(this.dir, { recursive: true });
  }
}
