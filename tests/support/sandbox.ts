import assert from "node:assert/strict";
import { join } from "node:path";
import postgres from "postgres";
import { readPidFile } from "../../runtime/embedded_postgres/server.ts";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { isAlive } from "../../runtime/system/processes.ts";
import { eventually } from "./eventually.ts";
import { reservePort } from "./ports.ts";

const INHERITED = ["PATH", "HOME", "DENO_DIR", "XDG_CACHE_HOME", "TMPDIR"];
const PASSWORD = "it's a \\ secret";

const { tasks } = JSON.parse(Deno.readTextFileSync(join(PROJECT_DIR, "deno.json")));

/** Every test runs a command with just what its task allows it. */
function permissionsOf(command) {
  return (tasks[command] ?? tasks.batch).match(/--(allow|no-prompt|v8-flags)\S*/g);
}

/** A real process, with its output so far. */
export class Running {
  stdout = "";
  stderr = "";
  code;

  constructor(command, options, input) {
    this.child = new Deno.Command(command, { ...options, stdin: "piped", stdout: "piped", stderr: "piped" }).spawn();
    const collect = async (name) => {
      for await (const text of this.child[name].pipeThrough(new TextDecoderStream())) this[name] += text;
    };
    this.ended = Promise.all([this.child.status, collect("stdout"), collect("stderr")]).then(([status]) => {
      this.code = status.code;
      return this;
    });
    const stream = input instanceof ReadableStream ? input : new Blob([input ?? ""]).stream();
    stream.pipeTo(this.child.stdin).catch(() => {});
  }

  /** Waits for a match in standard error. */
  says(pattern) {
    return eventually(() => {
      const match = pattern.exec(this.stderr);
      if (match) return match;
      throw Object.assign(new Error(`Expected ${pattern} in:\n${this.stderr}`), { isFinal: this.code !== undefined });
    });
  }

  async ready() {
    await this.says(/Tidemark is running|Ready, on/);
    return this;
  }

  signal(signal) {
    try {
      this.child.kill(signal);
    } catch {
      // It has ended already.
    }
  }

  stop(signal = "SIGINT") {
    this.signal(signal);
    return this.ended;
  }
}

/** A scratch folder with ports of its own, in which to run the command line as a user would. */
export class Sandbox {
  dir = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "tidemark-test-" }));
  #processes = [];
  #sql;

  constructor(settings = {}) {
    this.settings = {
      TIDEMARK_PORT: String(reservePort()),
      TIDEMARK_POSTGRES_PORT: String(reservePort()),
      TIDEMARK_DASHBOARD_PORT: String(reservePort()),
      TIDEMARK_LOG_FORMAT: "text",
      POSTGRES_PASSWORD: PASSWORD,
      ...settings,
    };
    this.dashboardUrl = `http://127.0.0.1:${this.settings.TIDEMARK_DASHBOARD_PORT}`;
    this.url = `http://127.0.0.1:${this.settings.TIDEMARK_PORT}`;
  }

  get postgresPid() {
    return readPidFile(join(this.dir, ".tidemark", "postgres"))?.pid;
  }

  get sql() {
    const target = this.settings.POSTGRES_URL ??
      `postgres://postgres@127.0.0.1:${this.settings.TIDEMARK_POSTGRES_PORT}/postgres`;
    const password = this.settings.POSTGRES_URL ? {} : { password: this.settings.POSTGRES_PASSWORD };
    const bigint = { from: [20], parse: Number };
    const time = { from: [1184], parse: (text) => new Date(text).toISOString() };
    return this.#sql ??= postgres(target, {
      ...password,
      max: 2,
      backoff: () => 0.05,
      prepare: false,
      onnotice() {},
      types: { bigint, time },
    });
  }

  async rows(query) {
    return [...await this.sql.unsafe(query)];
  }

  /** Waits until a query gives those rows. */
  hasRows(query, expected, limitMs) {
    return eventually(async () => assert.deepEqual(await this.rows(query), expected), limitMs);
  }

  spawn(args, settings = {}, input) {
    const main = [`--config=${join(PROJECT_DIR, "deno.json")}`, join(PROJECT_DIR, "scripts", "main.ts")];
    return this.spawnProgram(
      Deno.execPath(),
      ["run", ...permissionsOf(args[0]), "--quiet", ...main, ...args],
      settings,
      input,
    );
  }

  spawnProgram(command, args, settings = {}, input) {
    const inherited = INHERITED.map((name) => [name, Deno.env.get(name)]);
    const given = Object.entries({ NO_COLOR: "1", ...this.settings, ...settings });
    const env = Object.fromEntries([...inherited, ...given].filter(([, value]) => value !== undefined));
    const running = new Running(command, { args, cwd: this.dir, clearEnv: true, env }, input);
    this.#processes.push(running);
    return running;
  }

  /** Flags for Deno itself, with a copy of the lock file: with none, it would ask the registry. */
  get projectFlags() {
    const lock = this.write("project.lock", Deno.readTextFileSync(join(PROJECT_DIR, "deno.lock")));
    return [`--config=${join(PROJECT_DIR, "deno.json")}`, `--lock=${lock}`];
  }

  run(args, settings, input) {
    return this.spawn(args, settings, input).ended;
  }

  /** Runs a command that must succeed, and parses its JSON Lines. */
  async json(args, settings, input) {
    const { code, stdout, stderr } = await this.run(args, settings, input);
    assert.equal(code, 0, stderr);
    return parseLines(stdout);
  }

  start(args = [], settings) {
    return this.spawn(["start", ...args], settings).ready();
  }

  async post(body, { source = "web_traffic", headers } = {}) {
    const text = typeof body === "string" ? body : JSON.stringify(body);
    const response = await fetch(`${this.url}/v1/events/${source}`, { method: "POST", body: text, headers });
    return { status: response.status, headers: response.headers, body: await response.json() };
  }

  write(name, content) {
    Deno.writeFileSync(join(this.dir, name), typeof content === "string" ? new TextEncoder().encode(content) : content);
    return name;
  }

  async [Symbol.asyncDispose]() {
    await this.#sql?.end({ timeout: 0 });
    for (const running of this.#processes) running.signal("SIGCONT");
    await Promise.all(this.#processes.map((running) => running.stop("SIGTERM")));
    const leftover = this.postgresPid;
    if (leftover && isAlive(leftover)) {
      Deno.kill(leftover, "SIGQUIT");
      await eventually(() => assert(!isAlive(leftover)));
    }
    await Deno.remove(this.dir, { recursive: true });
  }
}

export function parseLines(text) {
  return text.split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

export function jsonLines(events) {
  return events.map((event) => `${JSON.stringify(event)}\n`).join("");
}
