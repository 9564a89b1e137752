/** What this machine can tell about its processes. Linux says more than others. */
import process from "node:process";

export function readProc(path: string): string | undefined {
  try {
    return Deno.readTextFileSync(`/proc/${path}`);
  } catch {
    return undefined;
  }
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
  try {
    const namespace = Deno.readLinkSync("/proc/self/ns/pid").replace(/\D/g, "");
    return `${Deno.hostname()}.${readProc("sys/kernel/random/boot_id")?.slice(0, 8)}.${namespace}`;
  } catch {
    return Deno.hostname();
  }
}
