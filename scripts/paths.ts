import { dirname, resolve } from "node:path";

export const PROJECT_DIR: string = dirname(import.meta.dirname!);

/** `deno task` moves to the project's folder, and leaves the user's in INIT_CWD. */
export const taskOrigin: string | undefined = Deno.cwd() === PROJECT_DIR ? Deno.env.get("INIT_CWD") : undefined;

/** Makes a path absolute, from where the user typed it. */
export function userPath(path: string): string {
  return resolve(taskOrigin ?? Deno.cwd(), path);
}
