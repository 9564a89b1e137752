/** What Linux says that a process and all below it have used. */
import { readdirSync, readFileSync } from "node:fs";

const TICKS_A_SECOND = 100;

/** A process may end at any moment, and then has nothing to say. */
function orNothing<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (["ENOENT", "ESRCH"].includes((error as { code?: string }).code ?? "")) return undefined;
    throw error;
  }
}

function readProc(pid: number, path: string): string {
  return orNothing(() => readFileSync(`/proc/${pid}/${path}`, "utf8")) ?? "";
}

function figureIn(text: string, name: string): number {
  return Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(text)?.[1] ?? 0);
}

export function sumOf<Item>(items: Iterable<Item>, amountOf: (item: Item) => number): number {
  return Iterator.from(items).reduce((sum, item) => sum + amountOf(item), 0);
}

export function treeOf(pid: number): number[] {
  const threads = orNothing(() => readdirSync(`/proc/${pid}/task`)) ?? [];
  const children = threads.flatMap((thread) => readProc(pid, `task/${thread}/children`).match(/\d+/g) ?? []);
  return [pid, ...children.map(Number).flatMap(treeOf)];
}

export function isPostgres(pid: number): boolean {
  return readProc(pid, "comm").startsWith("postgres");
}

export function cpuSecondsOf(pid: number): number {
  // The 14th to 17th fields are its own time and that of children that have ended.
  const times = treeOf(pid).flatMap((one) => readProc(one, "stat").split(") ").at(-1)?.split(" ").slice(11, 15) ?? []);
  return sumOf(times, Number) / TICKS_A_SECOND;
}

/** Adds up the peaks of the processes, but for a Postgres server. */
export function peakMibOf(pid: number): number {
  return sumOf(treeOf(pid), (one) => isPostgres(one) ? 0 : figureIn(readProc(one, "status"), "VmHWM") / 1024);
}

/** Counts what has gone through its calls to read and write. Sending a file to a socket counts as both. */
export function transferredBytesOf(pid: number): { readBytes: number; writtenBytes: number } {
  const text = readProc(pid, "io");
  return { readBytes: figureIn(text, "rchar"), writtenBytes: figureIn(text, "wchar") };
}
