import { systemClock } from "../../support/clock.ts";
import { Reporter } from "../../support/reporter.ts";
import type { Runtime } from "../../support/retry.ts";
import { taskOrigin } from "./paths.ts";
import { readProc } from "./processes.ts";
import { say } from "./terminal.ts";

const LAUNCHER_CHECK_MS = 500;

/** The reason of a signal that aborted because the command was told to stop. */
export class Stopped extends Error {}

/** The surroundings of a command that stops cleanly on Ctrl-C or SIGTERM. */
export function stoppableRuntime(): Runtime {
  const controller = new AbortController();
  const stop = () => controller.abort(new Stopped());
  const signals: Deno.Signal[] = Deno.build.os === "windows" ? ["SIGINT"] : ["SIGINT", "SIGTERM"];
  if (dependsOnTerminal()) signals.push("SIGHUP");
  for (const signal of signals) Deno.addSignalListener(signal, stop);

  // `kill -9` of `deno task`, or of the npm package's command, misses its child, which would then keep the port and the folder.
  const launcherPid = Deno.ppid;
  if (taskOrigin || Deno.env.has("TIDEMARK_LAUNCHER")) {
    Deno.unrefTimer(setInterval(() => Deno.ppid !== launcherPid && stop(), LAUNCHER_CHECK_MS));
  }
  return {
    clock: systemClock,
    reporter: new Reporter((line) => say(line, "warn"), systemClock),
    signal: controller.signal,
  };
}

/** False under `nohup`, which a listener for SIGHUP would undo. */
function dependsOnTerminal(): boolean {
  const ignoredSignals = /^SigIgn:\s*\w*(\w)$/m.exec(readProc(`${Deno.pid}/status`) ?? "");
  return ignoredSignals !== null && parseInt(ignoredSignals[1], 16) % 2 === 0;
}
