import { type ChildProcess, spawn, type StdioOptions } from "node:child_process";
import { join } from "node:path";
import { UserError } from "../../support/errors.ts";
import { IS_ROOT } from "./binaries.ts";

const NOBODY = 65534;

/** Given the path by which the program can reach the cluster. */
type Arguments = (clusterPath: string) => string[];

export interface Program {
  readonly child: ChildProcess;
  /** The exit code, or null after a signal. It rejects if the program could not be started. */
  readonly exited: Promise<number | null>;
}

/**
 * Starts one of Postgres's programs on a cluster. Postgres refuses to run as root, so root runs it as `nobody`. That
 * user may not be let through the cluster's parent folders, so it starts inside, and knows the way as /proc/self/cwd.
 */
export function spawnProgram(
  binDir: string,
  name: string,
  clusterDir: string,
  args: Arguments,
  stdio: StdioOptions,
): Program {
  const asNobody = IS_ROOT ? ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"] : [];
  const [command, ...rest] = [...asNobody, join(binDir, name), ...args(IS_ROOT ? "/proc/self/cwd" : clusterDir)];
  // Detached, or Ctrl-C would stop it before the sink has finished. A user's PG* variables are not meant for it.
  const env = { PATH: Deno.env.get("PATH"), SystemRoot: Deno.env.get("SystemRoot"), LC_ALL: "C", TZ: "UTC" };
  const child = spawn(command, rest, { cwd: clusterDir, env, stdio, detached: true });
  const exited = new Promise<number | null>((resolve, reject) => {
    child.on("close", resolve).on("error", (error) => {
      const need = IS_ROOT ? " As root it needs Linux's setpriv. Run as another user, or set POSTGRES_URL." : "";
      reject(new UserError(`Cannot run the embedded Postgres: ${error.message}.${need}`));
    });
  });
  return { child, exited };
}

export async function runProgram(
  binDir: string,
  name: string,
  clusterDir: string,
  args: Arguments,
  input = "",
): Promise<void> {
  const { child, exited } = spawnProgram(binDir, name, clusterDir, args, ["pipe", "ignore", "pipe"]);
  let errors = "";
  child.stderr?.on("data", (data) => errors += data);
  child.stdin?.on("error", () => {}).end(input);
  if (await exited !== 0) throw new UserError(`Cannot set up the embedded Postgres: ${lastComplaint(errors)}`);
}

export function giveToPostgres(path: string): void {
  if (IS_ROOT) Deno.chownSync(path, NOBODY, NOBODY);
}

export function lastComplaint(output: string): string {
  const lines = output.trim().split("\n");
  return lines.findLast((line) => /FATAL|PANIC|error/.test(line)) ?? lines.at(-1)!;
}

export function postgresUser(): { uid?: number; gid?: number } {
  return IS_ROOT ? { uid: NOBODY, gid: NOBODY } : {};
}
