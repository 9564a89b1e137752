import { join } from "node:path";
import { CONFIG_PATH } from "../runtime/system/paths.ts";
import { isAlive, readProc } from "../runtime/system/processes.ts";
import { sleep, systemClock } from "../support/clock.ts";
import { UserError } from "../support/errors.ts";

const MAX_WAIT_MS = 900_000;
/** None of the user's own settings, which might name real services. */
const INHERITED = ["PATH", "HOME", "DENO_DIR", "XDG_CACHE_HOME", "JAVA_HOME"];

/** A process under measurement, in a scratch folder of its own. */
export class Program implements AsyncDisposable {
  static readonly #running = new Set<Program>();
  readonly dir = Deno.makeTempDirSync({ prefix: "tidemark-bench-" });
  readonly launchMs = performance.now();
  output = "";
  readonly #child: Deno.ChildProcess;
  readonly #ended: Promise<unknown>;
  #hasEnded = false;

  constructor([command, ...args]: readonly string[], settings: Readonly<Record<string, string>> = {}) {
    const inherited = Object.entries(Deno.env.toObject()).filter(([name]) => INHERITED.includes(name));
    const env = {
      ...Object.fromEntries(inherited),
      NO_COLOR: "1",
      TIDEMARK_DATA_DIR: join(this.dir, "data"),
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
    Program.#running.add(this);
  }

  static async stopAll(): Promise<void> {
    await Promise.allSettled([...Program.#running].map((program) => program[Symbol.asyncDispose]()));
  }

  /** As users run it. */
  static tidemark(args: readonly string[], settings?: Readonly<Record<string, string>>): Program {
    return new Program([Deno.execPath(), "task", "--quiet", `--config=${CONFIG_PATH}`, ...args], settings);
  }

  /** The sum of the peaks of its process and that one's children, but for a Postgres server. */
  get peakMib(): number {
    const statuses = treeOf(this.#child.pid).map((pid) => readProc(`${pid}/status`) ?? "");
    return statuses.filter((status) => !status.startsWith("Name:\tpostgres"))
      .reduce((sum, status) => sum + Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? 0) / 1024, 0);
  }

  /** Of its process and all that one's children so far. */
  get cpuSeconds(): number {
    return cpuSecondsOf(this.#child.pid);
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

  async stop(): Promise<void> {
    const pids = this.#hasEnded ? [] : treeOf(this.#child.pid);
    if (!this.#hasEnded) this.#child.kill("SIGTERM");
    const timer = setTimeout(() => pids.filter(isAlive).forEach((pid) => Deno.kill(pid, "SIGKILL")), 10_000);
    await this.#ended;
    clearTimeout(timer);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
    Program.#running.delete(this);
    await Deno.remove(this.dir, { recursive: true });
  }
}

export function cpuSecondsOf(pid: number): number {
  // The 14th to 17th fields: its own time and that of children that have ended, in hundredths of a second.
  const times = treeOf(pid).flatMap((one) =>
    readProc(`${one}/stat`)?.split(") ").at(-1)?.split(" ").slice(11, 15) ?? []
  );
  return times.reduce((sum, ticks) => sum + Number(ticks) / 100, 0);
}

function treeOf(pid: number): number[] {
  const threads = readProc(`${pid}/status`) === undefined ? [] : [...Deno.readDirSync(`/proc/${pid}/task`)];
  const children = threads.flatMap(({ name }) => readProc(`${pid}/task/${name}/children`)?.match(/\d+/g) ?? []);
  return [pid, ...children.map(Number).flatMap(treeOf)];
}
