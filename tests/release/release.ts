/** The released code, taken from git's history into a sandbox. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { RELEASED_COMMIT } from "../support/needs.ts";

/** Writes the release's files, or those under `paths`, into a new folder of the sandbox. */
export async function unpackRelease(sandbox, folder, paths = []) {
  const [dir, archive] = [join(sandbox.dir, folder), join(sandbox.dir, `${folder}.tar`)];
  await Deno.mkdir(dir);
  for (
    const [program, ...args] of [
      ["git", "-C", PROJECT_DIR, "archive", `--output=${archive}`, RELEASED_COMMIT, ...paths],
      ["tar", "-xf", archive, "-C", dir],
    ]
  ) {
    const { code, stderr } = await sandbox.spawnProgram(program, args).ended;
    assert.equal(code, 0, stderr);
  }
  return dir;
}

/** Its `spawn` is the sandbox's own, but with the release's code, libraries and permissions. */
export async function releaseIn(sandbox) {
  const dir = await unpackRelease(sandbox, "release");
  const { tasks } = JSON.parse(await Deno.readTextFile(join(dir, "deno.json")));
  const projectFlags = [`--config=${join(dir, "deno.json")}`, "--frozen", "--cached-only"];
  return {
    dir,
    projectFlags,
    spawn(args) {
      const permissions = tasks[args[0]].match(/--(allow|no-prompt|v8-flags)\S*/g);
      const main = join(dir, "scripts", "main.ts");
      return sandbox.spawnProgram(Deno.execPath(), ["run", ...permissions, "--quiet", ...projectFlags, main, ...args]);
    },
  };
}
