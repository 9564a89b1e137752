import { join } from "node:path";
import { existsSync } from "node:fs";
// deno-lint-ignore no-import-prefix -- what deno.json lists, every user downloads
import { chromium } from "npm:playwright-core@1.66.1";

/** The machine's own Chromium, which can reach loopback and nothing else. */
export async function launchChromium() {
  const executablePath = Deno.env.get("PATH").split(":").map((dir) => join(dir, "chromium")).find(existsSync);
  const browser = await chromium.launch({
    executablePath,
    args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"],
  });
  return Object.assign(browser, { [Symbol.asyncDispose]: () => browser.close() });
}
