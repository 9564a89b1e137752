import { spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { isAlive } from "../../../runtime/system/processes.ts";
import { sleep, systemClock } from "../../../support/clock.ts";
import { UserError } from "../../../support/errors.ts";
import { toText } from "../../../support/text.ts";

const START_TIMEOUT_MS = 120_000;

/** A server that outlives the command that started it. `dir` is on its command line, which tells it from a stranger. */
export interface Daemon {
  readonly pid: number;
  readonly dir: string;
}

/** Resolves once `isUp` says so. The output goes to `server.log` in `dir`. */
export async function startDaemon(
  dir: string,
  [command, ...args]: string[],
  isUp: (output: string) => boolean | Promise<boolean>,
  env: Record<string, string> = {},
): Promise<Daemon> {
  const logPath = `${dir}/server.log`;
  const log = openSync(logPath, "w");
  const child = spawn(command, args, {
    cwd: dir,
    env: { ...Deno.env.toObject(), ...env },
    stdio: ["ignore", log, log],
    detached: true,
  });
  closeSync(log);
  child.unref();
  const daemon = { pid: child.pid!, dir };
  for (const deadlineMs = Date.now() + START_TIMEOUT_MS; isAlive(daemon.pid) && Date.now() < deadlineMs;) {
    if (await isUp(await Deno.readTextFile(logPath))) return daemon;
    await sleep(systemClock, 100);
  }
  await stopDaemon(daemon);
  throw new UserError(`${command} did not come up:\n${(await Deno.readTextFile(logPath)).slice(-3000)}`);
}

export async function isRunning({ pid, dir }: Daemon): Promise<boolean> {
  const { stdout } = await new Deno.Command("ps", { args: ["-ww", "-o", "args=", "-p", String(pid)] }).output();
  return toText(stdout).includes(dir);
}

/** Its data is scratch, so there is nothing to shut down for. */
export async function stopDaemon(daemon: Daemon): Promise<void> {
  if (!await isRunning(daemon)) return;
  Deno.kill(-daemon.pid, "SIGKILL");
  while (isAlive(daemon.pid)) await sleep(systemClock, 20);
}
