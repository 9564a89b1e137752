/** Runs the project's web-only modules on other runtimes. */
import assert from "node:assert/strict";
import { join } from "node:path";
// deno-lint-ignore no-import-prefix -- what deno.json lists, every user downloads
import { convertV4MiniflareOptions, Miniflare } from "npm:miniflare@5.20261208.1";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { toText } from "../../support/text.ts";

/** `entry` is a path, or the text of a module in which `tidemark/` stands for the project's folder. */
export async function bundle(sandbox, entry) {
  const path = entry.endsWith(".ts")
    ? join(PROJECT_DIR, entry)
    : join(sandbox.dir, sandbox.write("entry.ts", entry.replaceAll('"tidemark/', `"${PROJECT_DIR}/`)));
  const args = ["bundle", "--quiet", `--config=${join(PROJECT_DIR, "deno.json")}`, path];
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
  assert(success, toText(stderr));
  return toText(stdout);
}

export async function startWorker(script, options = {}) {
  // `cf: false` keeps it from asking Cloudflare where it is.
  const local = { cf: false, host: "127.0.0.1", port: 0, telemetry: { enabled: false } };
  const worker = new Miniflare(
    convertV4MiniflareOptions({ modules: true, script, compatibilityDate: "2026-12-01", ...local, ...options }),
  );
  return { url: (await worker.ready).origin, [Symbol.asyncDispose]: () => worker.dispose() };
}
