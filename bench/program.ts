import { join } from "node:path";
import { CONFIG_PATH } from "../runtime/system/paths.ts";
import { isAlive } from "../runtime/system/processes.ts";
import { sleep, systemClock } from "../support/clock.ts";
import { UserError } from "../support/errors.ts";
import { toCleanUp } from "./clean_up.ts";
import { cpuSecondsOf, peakMibOf, treeOf } from "./usage.ts";

const MAX_WAIT_MS = 900_000;
/** None of the user's own settings, which might name real services. */
const INHERITED = ["PATH", "HOME", "DENO_DIR", "XDG_CACHE_HOME", "JAVA_HOME"];

/** A process under measurement, in a scratch folder of its own. */
export class Program implements AsyncDisposable {
  readonly dir = Deno.makeTempDirSync({ prefix: "tidemark-bench-" });
  readonly dataDir = join(this.dir, "data");
  readonly launchMs = performance.now();
  output = "";
  readonly #child: Deno.ChildProcess;
  readonly #ended: Promise<unknown>;
  #hasEnded = false;
  #peakMib = 0;
  #cpuSeconds = 0;

  constructor([command, ...args]: readonly string[], settings: Readonly<Record<string, string>> = {}) {
    const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => INHERITED.includes(name));
    const env = {
      ...Object.fromEntries(inherited),
      NO_COLOR: "1",
      TIDEMARK_DATA_DIR: this.dataDir,
      ...settings,
    };
    this.#child = new Deno.Command(command, {
      args,
      cwd: this.dir,
      clearEnv: true,
      env,
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const collect = async (stream: ReadableStream<Uint8Array<ArrayBuffer>>) => {
      for await (const text of stream.pipeThrough(new TextDecoderStream())) {
        this.output = (this.output + text).slice(-20_000);
      }
    };
    this.#ended = Promise.all([this.#child.status, collect(this.#child.stdout), collect(this.#child.stderr)])
      .then(() => this.#hasEnded = true);
    toCleanUp.add(this);
  }

  /** As users run it. */
  static tidemark(args: readonly string[], settings?: Readonly<Record<string, string>>): Program {
    return new Program([Deno.execPath(), "task", "--quiet", `--config=${CONFIG_PATH}`, ...args], settings);
  }

  get pids(): number[] {
    return this.#hasEnded ? [] : treeOf(this.#child.pid);
  }

  /** This and `peakMib` cover its children too, and stay readable after a stop. */
  get cpuSeconds(): number {
    this.#readUsage();
    return this.#cpuSeconds;
  }

  get peakMib(): number {
    this.#readUsage();
    return this.#peakMib;
  }

  #readUsage(): void {
    if (this.#hasEnded) return;
    this.#cpuSeconds = Math.max(this.#cpuSeconds, cpuSecondsOf(this.#child.pid));
    this.#peakMib = Math.max(this.#peakMib, peakMibOf(this.#child.pid));
  }

  /** Waits for a command that ends by itself. */
  async finalOutput(): Promise<string> {
    await this.#ended;
    if (!(await this.#child.status).success) throw new UserError(`A command failed. It said:\n${this.output}`);
    return this.output;
  }

  /** Asks until it is so, and returns when that was. It fails if the program ends first. */
  async until(isSo: () => unknown, intervalMs = 10): Promise<number> {
    while (!await isSo()) {
      if (this.#hasEnded || performance.now() - this.launchMs > MAX_WAIT_MS) {
        throw new UserError(`A program ${this.#hasEnded ? "ended" : "took too long"}. It said:\n${this.output}`);
      }
      await sleep(systemClock, intervalMs);
    }
    return performance.now();
  }

  says(pattern: RegExp): Promise<number> {
    return this.until(() => pattern.test(this.output));
  }

  async stop(signal: "SIGTERM" | "SIGKILL" = "SIGTERM"): Promise<void> {
    const { pids } = this;
    this.#readUsage();
    // A clean stop may still do work, and Linux forgets a process as it ends.
    const sampler = setInterval(() => this.#readUsage(), 25);
    // `deno task` passes a signal on to its child only if it can catch it.
    if (signal === "SIGKILL") pids.toReversed().filter(isAlive).forEach((pid) => Deno.kill(pid, signal));
    else if (!this.#hasEnded) this.#child.kill(signal);
    const timer = setTimeout(() => pids.filter(isAlive).forEach((pid) => Deno.kill(pid, "SIGKILL")), 10_000);
    await this.#ended;
    clearTimeout(timer);
    clearInterval(sampler);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
    toCleanUp.delete(this);
    await Deno.remove(this.dir, { recursive: true });
  }
}
