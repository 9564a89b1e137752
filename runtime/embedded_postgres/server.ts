import { closeSync, openSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { type Clock, sleep } from "../../support/clock.ts";
import { messageOf, UserError } from "../../support/errors.ts";
import { toText } from "../../support/text.ts";
import { isAlive, readProc } from "../system/processes.ts";
import { installBinaries } from "./binaries.ts";
import { clusterDirIn, prepareCluster } from "./cluster.ts";
import { lastComplaint, postgresUser, spawnProgram } from "./programs.ts";

const POLL_MS = 20;
const FAST_STOP_MS = 15_000;
/** The children of a killed server hold its shared memory until they notice. */
const MAX_START_ATTEMPTS = 20;

export interface ServerOptions {
  readonly dir: string;
  readonly port: number;
  readonly password: string | undefined;
}

export interface RunningServer {
  readonly hasExited: boolean;
  stop(): Promise<void>;
}

/** What a server says of itself in `postmaster.pid`. */
export function readPidFile(dir: string): { pid: number; port: number; isReady: boolean } | undefined {
  try {
    const lines = readFileSync(join(clusterDirIn(dir), "postmaster.pid"), "utf8").split("\n");
    // Single-user mode writes its id negated.
    return { pid: Math.abs(Number(lines[0])), port: Number(lines[3]), isReady: lines[7]?.trim() === "ready" };
  } catch {
    return undefined;
  }
}

/** The caller must hold the folder's lock, so that any server still running there is a leftover. */
export async function startServer({ dir, port, password }: ServerOptions, clock: Clock): Promise<RunningServer> {
  await stopLeftover(dir, clock);
  checkPortIsFree(port);
  const binDir = installBinaries(dir);
  await prepareCluster(binDir, dir, password);

  const logPath = join(dir, "server.log");
  const settings = {
    port,
    listen_addresses: "127.0.0.1",
    unix_socket_directories: "",
    log_checkpoints: "off",
    log_min_error_statement: "panic",
  };
  const args = (path: string) => ["-D", path, ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`)];
  for (let attempt = 1;; attempt++) {
    const logFile = openSync(logPath, "w", 0o600);
    const { child, exited } = spawnProgram(binDir, "postgres", clusterDirIn(dir), args, ["ignore", logFile, logFile]);
    closeSync(logFile);
    const server = {
      hasExited: false,
      stop: () => server.hasExited ? Promise.resolve() : stopProcess(child.pid!, clock),
    };
    exited.catch(() => {}).then(() => server.hasExited = true);
    while (!server.hasExited) {
      const status = readPidFile(dir);
      if (status?.isReady && status.pid === child.pid) return server;
      await sleep(clock, POLL_MS);
    }
    await exited;
    const complaint = lastComplaint(readFileSync(logPath, "utf8"));
    if (attempt === MAX_START_ATTEMPTS || !complaint.includes("shared memory block")) {
      throw new UserError(`Cannot start the embedded Postgres: ${complaint} (see ${logPath})`);
    }
    await sleep(clock, 250);
  }
}

async function stopLeftover(dir: string, clock: Clock): Promise<void> {
  const pid = readPidFile(dir)?.pid;
  if (pid && isAlive(pid) && await servesCluster(pid, clusterDirIn(dir))) await stopProcess(pid, clock);
  // Postgres would refuse to start if that id is some other process's by now.
  rmSync(join(clusterDirIn(dir), "postmaster.pid"), { force: true });
}

/** After a reboot the id in the file may be anyone's. */
async function servesCluster(pid: number, clusterDir: string): Promise<boolean> {
  if (Deno.build.os === "linux") {
    // Root in a container may lack the right to follow another user's /proc links, so look as that user.
    const { stdout } = await new Deno.Command("readlink", { args: [`/proc/${pid}/cwd`], cwd: "/", ...postgresUser() })
      .output();
    return toText(stdout).trim() === realpathSync(clusterDir) && readProc(`${pid}/comm`)?.trim() === "postgres";
  }
  const { stdout } = await new Deno.Command("ps", { args: ["-ww", "-o", "args=", "-p", String(pid)] }).output();
  return toText(stdout).includes(`-D ${clusterDir}`);
}

/** SIGINT is Postgres's fast shutdown. SIGQUIT skips the checkpoint, and the next start recovers. */
async function stopProcess(pid: number, clock: Clock): Promise<void> {
  for (const signal of ["SIGINT", "SIGQUIT", "SIGKILL"] as const) {
    try {
      Deno.kill(pid, signal);
    } catch (error) {
      if (isAlive(pid)) throw new UserError(`Cannot stop the Postgres that is process ${pid}: ${messageOf(error)}`);
    }
    const deadlineMs = clock.monotonicMs() + FAST_STOP_MS;
    while (isAlive(pid) && clock.monotonicMs() < deadlineMs) await sleep(clock, POLL_MS);
    if (!isAlive(pid)) return;
  }
}

function checkPortIsFree(port: number): void {
  try {
    Deno.listen({ hostname: "127.0.0.1", port }).close();
  } catch (error) {
    const cause = error instanceof Deno.errors.AddrInUse ? "is already in use" : `cannot be used (${messageOf(error)})`;
    throw new UserError(
      `Port ${port}, for the embedded Postgres, ${cause}: set TIDEMARK_POSTGRES_PORT, or POSTGRES_URL.`,
    );
  }
}
