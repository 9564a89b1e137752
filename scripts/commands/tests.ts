import { createRequire } from "node:module";
import { Command } from "commander";
import { CONFIG_PATH, IS_NPM_PACKAGE, userPath } from "../paths.ts";
import { say } from "../terminal.ts";

export function testCommand(): Command {
  return new Command("test")
    .description("check the types of the tests in this folder and run them, with `deno test`")
    .argument("[arguments...]", "files, and any of its flags")
    .allowUnknownOption()
    .action(async (given: string[]) => {
      const paths = given.some((argument) => /\.m?[jt]s$|\/$/.test(argument)) ? [] : ["."];
      const args = ["test", "--allow-all", "--no-lock", ...resolutionFlags(), ...paths, ...given];
      Deno.exit((await new Deno.Command(Deno.execPath(), { args }).spawn().status).code);
    });
}

/** Deno checks types against the npm package only where it finds that by itself. */
function resolutionFlags(): string[] {
  if (!IS_NPM_PACKAGE) return [`--config=${CONFIG_PATH}`];
  try {
    createRequire(userPath("test.js")).resolve("tidemark");
    return [];
  } catch {
    say("Types are not checked, as Tidemark is not installed in this folder or above it.");
    return [`--config=${CONFIG_PATH}`, "--no-check"];
  }
}
