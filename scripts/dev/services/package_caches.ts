/** Fetches all that installing Tidemark needs, so that the tests of that can run offline. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../../package.json" with { type: "json" };
import { PROJECT_DIR } from "../../../runtime/system/paths.ts";
import { COMPILER } from "../package/compiler.js";
import { runTool, SERVICES_DIR } from "./install.ts";

export const NPM_CACHE_DIR: string = join(SERVICES_DIR, "npm-cache");
const NOTE = join(NPM_CACHE_DIR, "filled");
const PACKAGES = Object.entries({ ...manifest.dependencies, ...manifest.peerDependencies })
  .map(([name, range]) => `${name}@${range}`);
const CONTENTS = [COMPILER, ...PACKAGES].join();

export function arePackagesCached(): boolean {
  return existsSync(NOTE) && Deno.readTextFileSync(NOTE) === CONTENTS;
}

export async function cachePackages(): Promise<void> {
  const scratchDir = await Deno.makeTempDir();
  try {
    // Every time, as Deno's cache is the user's, who may have emptied it.
    await fillDenoCache(scratchDir);
    if (!arePackagesCached()) await fillNpmCache(scratchDir);
  } finally {
    await Deno.remove(scratchDir, { recursive: true });
  }
}

/** A global install reads each package's list of versions, which running from the lock file never fetches. */
async function fillDenoCache(scratchDir: string): Promise<void> {
  const flags = ["--global", `--root=${scratchDir}`, `--config=${join(PROJECT_DIR, "deno.json")}`, "--name=tidemark"];
  await runTool(Deno.execPath(), ["install", ...flags, join(PROJECT_DIR, "scripts", "main.ts")], "Deno");
}

async function fillNpmCache(scratchDir: string): Promise<void> {
  const flags = ["--ignore-scripts", "--no-audit", `--cache=${NPM_CACHE_DIR}`, `--prefix=${scratchDir}`];
  await runTool("npm", ["install", ...flags, ...PACKAGES], "Node 20");
  // `exec` asks for a package in another form than `install`, and the cache keeps them apart.
  await runTool("npm", ["exec", ...flags, "--yes", `--package=${COMPILER}`, "--", "tsc", "--version"], "Node 20");
  await Deno.writeTextFile(NOTE, CONTENTS);
}
