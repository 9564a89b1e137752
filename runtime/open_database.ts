import { join } from "node:path";
import { Database, type PostgresTarget } from "../sinks/postgres/database.ts";
import { sleep } from "../support/clock.ts";
import { TransientError, UserError } from "../support/errors.ts";
import { type Runtime, waitFor } from "../support/retry.ts";
import { withEmbeddedPostgres } from "./embedded_postgres/shared_server.ts";
import type { Settings } from "./settings/settings.ts";
import type { Service } from "./stages/service.ts";
import { closingAfter } from "./system/closing_after.ts";

const PING_INTERVAL_MS = 3000;

/**
 * Opens the Postgres that the settings name, for as long as `work` runs. `url` is for showing: it has a password only
 * where Tidemark made one up.
 */
export function withDatabase(
  settings: Settings,
  runtime: Runtime,
  work: (database: Database, url: string, runtime: Runtime) => Promise<void>,
): Promise<void> {
  const use = async (target: PostgresTarget, shownUrl: string, runtime: Runtime) => {
    const database = new Database(target);
    await closingAfter(database, runtime, () => work(database, shownUrl, runtime));
  };
  if (settings.postgresUrl) {
    const url = new URL(settings.postgresUrl);
    const user = url.username ? undefined : settings.postgresUser;
    const password = url.password ? undefined : settings.postgresPassword;
    return use({ url: url.href, user, password }, `postgres://${url.host}${url.pathname}`, runtime);
  }
  const options = {
    dir: join(settings.dataDir, "postgres"),
    port: settings.postgresPort,
    password: settings.postgresPassword,
  };
  return withEmbeddedPostgres(options, runtime, ({ port, password, isGenerated }, runtime) => {
    const urlWith = (secret: string) => `postgres://postgres${secret}@127.0.0.1:${port}/postgres`;
    return use({ url: urlWith(""), password }, urlWith(isGenerated ? `:${password}` : ""), runtime);
  });
}

/** Ready while Postgres answers, which a stage with nothing to write would not find out. */
export function watchDatabase(database: Database): Service {
  return async (runtime, onReadiness) => {
    while (true) {
      await waitFor(runtime, () =>
        database.ping().catch((error: unknown) => {
          onReadiness(false);
          // The tasks that need it then fail one by one, and each says so.
          throw error instanceof UserError && runtime.isolatesFailures?.() ? new TransientError(error.message) : error;
        }));
      onReadiness(true);
      await sleep(runtime.clock, PING_INTERVAL_MS, runtime.signal);
    }
  };
}
