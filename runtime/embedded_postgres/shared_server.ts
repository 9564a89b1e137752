import { join } from "node:path";
import { sleep } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { type Runtime, runTogether } from "../../support/retry.ts";
import { freePort } from "../http.ts";
import { tryLock } from "../system/file_lock.ts";
import { isAlive } from "../system/processes.ts";
import { type Credentials, readCredentials } from "./cluster.ts";
import { readPidFile, type RunningServer, type ServerOptions, startServer } from "./server.ts";

const WATCH_INTERVAL_MS = 1000;
const RETRY_INTERVAL_MS = 2000;
const ATTACH_INTERVAL_MS = 100;

export interface Endpoint extends Credentials {
  readonly port: number;
}

/**
 * Keeps the embedded Postgres of a folder running while `work` does. Of the processes that need it, the one with the
 * folder's lock runs it; the others use it, and one of them takes over when that process ends.
 */
export async function withEmbeddedPostgres(
  options: ServerOptions,
  runtime: Runtime,
  work: (endpoint: Endpoint, runtime: Runtime) => Promise<void>,
): Promise<void> {
  const { dir } = options;
  const { clock, reporter } = runtime;
  let port = options.port || readPidFile(dir)?.port || freePort();
  let lock: Disposable | undefined;
  let server: RunningServer | undefined;

  const runIfOurs = async () => {
    lock ??= tryLock(join(dir, "owner.lock"));
    if (!lock || (server && !server.hasExited)) return;
    if (server) reporter.sayThrottled("The embedded Postgres has stopped; starting it again");
    server = await startServer({ ...options, port }, clock);
  };
  const attach = async (): Promise<Endpoint> => {
    while (true) {
      runtime.signal.throwIfAborted();
      await runIfOurs();
      const [status, credentials] = [readPidFile(dir), readCredentials(dir)];
      if (status?.isReady && isAlive(status.pid) && credentials) return { ...credentials, port: port = status.port };
      await sleep(clock, ATTACH_INTERVAL_MS, runtime.signal);
    }
  };

  try {
    const endpoint = await attach();
    const workDone = new AbortController();
    await runTogether(runtime, [
      (runtime) => work(endpoint, runtime).finally(() => workDone.abort()),
      async (runtime) => {
        const signal = AbortSignal.any([runtime.signal, workDone.signal]);
        for (; !signal.aborted; await sleep(clock, WATCH_INTERVAL_MS, signal)) {
          await runIfOurs().catch(async (error: unknown) => {
            if (!runtime.isolatesFailures?.()) throw error;
            reporter.sayThrottled(`${messageOf(error)} The rest goes on, and it is tried again.`, "embedded Postgres");
            await sleep(clock, RETRY_INTERVAL_MS, signal);
          });
        }
      },
    ]);
  } finally {
    await server?.stop();
    lock?.[Symbol.dispose]();
  }
}
