#!/usr/bin/env node
/** The `tidemark` command of the npm package: Node starts Deno, with the permissions of the task of that name. */
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";

const pathOf = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const args = process.argv.slice(2);
const { tasks } = JSON.parse(readFileSync(pathOf("deno.json"), "utf8"));
const permissions = String(tasks[args[0]]).match(/--(allow|no-prompt|v8-flags)\S*/g) ??
  tasks.start.match(/--(allow|no-prompt|v8-flags)\S*/g);
// Its own `deno` command would stand between, and pass on no signal.
const deno = createRequire(import.meta.url)("deno/install_api.cjs").runInstall();

const child = spawn(
  deno,
  [
    "run",
    ...permissions,
    `--config=${pathOf("dist/deno.json")}`,
    pathOf("dist/scripts/main.js"),
    ...args,
  ],
  { stdio: "inherit", env: { DENO_NO_UPDATE_CHECK: "1", ...process.env, TIDEMARK_LAUNCHER: "npm" } },
);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill(signal));
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
