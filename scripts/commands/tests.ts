import { createRequire } from "node:module";
import { join } from "node:path";
import { Command } from "commander";
import { CONFIG_PATH, IS_NPM_PACKAGE, PROJECT_DIR, userPath } from "../../runtime/system/paths.ts";
import { say } from "../../runtime/system/terminal.ts";

export function testCommand(): Command {
  return new Command("test")
    .description("check the types of the tests in this folder and run them, with `deno test`")
    .argument("[arguments...]", "files, and any of its flags")
    .allowUnknownOption()
    .action(async (given: string[]) => {
      const paths = given.some((argument) => /\.m?[jt]s$|\/$/.test(argument)) ? [] : ["."];
      const scratch = Deno.makeTempDirSync();
      const args = ["test", "--allow-all", ...resolutionFlags(scratch), ...paths, ...given];
      const { code } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
      Deno.removeSync(scratch, { recursive: true });
      Deno.exit(code);
    });
}

/** Deno checks types against the npm package only where it finds that by itself. */
function resolutionFlags(scratch: string): string[] {
  if (!IS_NPM_PACKAGE) {
    // A copy, so that the libraries are the pinned ones, and the user's own are not written into the checkout.
    Deno.copyFileSync(join(PROJECT_DIR, "deno.lock"), join(scratch, "deno.lock"));
    return [`--config=${CONFIG_PATH}`, `--lock=${join(scratch, "deno.lock")}`];
  }
  try {
    createRequire(userPath("test.js")).resolve("tidemark");
    return ["--no-lock"];
  } catch {
    say("Types are not checked, as Tidemark is not installed in this folder or above it.");
    return [`--config=${CONFIG_PATH}`, "--no-lock", "--no-check"];
  }
}
