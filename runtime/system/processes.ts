/** What this machine can tell about its processes. Linux says more than others. */
import process from "node:process";
import { toText } from "../../support/text.ts";
import { isGranted } from "./permissions.ts";

/** Deno opens /proc only to a program with every permission. One that may run others can ask those. */
function askProc(program: "cat" | "readlink", path: string): string | undefined {
  if (Deno.build.os !== "linux" || !isGranted({ name: "run" })) return undefined;
  try {
    const { success, stdout } = new Deno.Command(program, { args: [`/proc/${path}`], stderr: "null" }).outputSync();
    return success ? toText(stdout) : undefined;
  } catch {
    return undefined;
  }
}

export function readProc(path: string): string | undefined {
  return askProc("cat", path);
}

export function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if ((error as { code?: string }).code === "ESRCH") return false;
  }
  // A zombie still answers to signals.
  return !/\) Z [^)]*$/.test(readProc(`${pid}/stat`) ?? "");
}

/** Equal for two processes only if a process id means the same to both: containers may share a host name. */
export function processSpace(): string {
  if (!isGranted({ name: "run" }) || !isGranted({ name: "sys", kind: "hostname" })) return crypto.randomUUID();
  const namespace = askProc("readlink", `${Deno.pid}/ns/pid`)?.replace(/\D/g, "");
  return namespace
    ? `${Deno.hostname()}.${readProc("sys/kernel/random/boot_id")?.slice(0, 8)}.${namespace}`
    : Deno.hostname();
}
