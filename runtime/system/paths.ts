import { extname, resolve } from "node:path";

export const PROJECT_DIR: string = resolve(import.meta.dirname!, "..", "..");

/** `deno task` moves to the project's folder, and leaves the user's in INIT_CWD. */
export const taskOrigin: string | undefined = Deno.cwd() === PROJECT_DIR ? Deno.env.get("INIT_CWD") : undefined;

/** Makes a path absolute, from where the user typed it. */
export function userPath(path: string): string {
  return resolve(taskOrigin ?? Deno.cwd(), path);
}

/** The npm package holds this code as JavaScript. */
export const MODULE_EXTENSION: string = extname(import.meta.filename!);
export const IS_NPM_PACKAGE: boolean = MODULE_EXTENSION === ".js";

/** It is what lets a module in any folder import "tidemark". */
export const CONFIG_PATH: string = resolve(PROJECT_DIR, "deno.json");

/** What the user types before a command's name. */
export const COMMAND: string = taskOrigin ? "deno task" : IS_NPM_PACKAGE ? "npx tidemark" : "tidemark";
