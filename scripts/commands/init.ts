import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Command } from "commander";
import { COMMAND, CONFIG_PATH, IS_NPM_PACKAGE, PROJECT_DIR, userPath } from "../../runtime/system/paths.ts";
import { say } from "../../runtime/system/terminal.ts";
import { messageOf, UserError } from "../../support/errors.ts";

const STARTER_DIR = join(PROJECT_DIR, "examples", "starter");

export function initCommand(): Command {
  return new Command("init")
    .description("write a small pipeline, with a test and a sample file")
    .argument("<folder>", "made when missing; no file in it is replaced")
    .action((folder: string) => {
      const dir = userPath(folder);
      const files = new Map(
        readdirSync(STARTER_DIR).map((name) => [name, readFileSync(join(STARTER_DIR, name), "utf8")]),
      );
      const taken = [...files.keys()].find((name) => existsSync(join(dir, name)));
      if (taken) throw new UserError(`Cannot write to ${folder}: it has a ${taken} already.`);
      // For an editor, and for Deno's own commands. The npm package is found without it.
      if (!IS_NPM_PACKAGE && !["deno.json", "deno.jsonc"].some((name) => existsSync(join(dir, name)))) {
        files.set("deno.json", `${JSON.stringify(importMap(), null, 2)}\n`);
      }
      try {
        mkdirSync(dir, { recursive: true });
        for (const [name, text] of files) writeFileSync(join(dir, name), text, { flag: "wx" });
      } catch (error) {
        throw new UserError(`Cannot write to ${folder}: ${messageOf(error)}`);
      }
      // `deno task` is found only from the checkout.
      const pathOf = (name: string) => COMMAND === "deno task" ? join(folder, name) : name;
      say([
        `Wrote ${[...files.keys()].join(", ")} in ${folder}. Next${COMMAND === "deno task" ? "" : ", in that folder"}:`,
        `  ${COMMAND} batch ${pathOf("pipeline.ts")} ${pathOf("sample.jsonl")}`,
        `  ${COMMAND} test${COMMAND === "deno task" ? ` ${dir}` : ""}`,
        `  ${COMMAND} start --pipelines ${pathOf("pipeline.ts")}`,
      ].join("\n"));
    });
}

/** This clone's exports, and for its own modules the libraries that they import. */
function importMap(): object {
  const root = pathToFileURL(`${PROJECT_DIR}/`);
  const imports = Object.entries<string>(JSON.parse(readFileSync(CONFIG_PATH, "utf8")).imports);
  const own = imports.filter(([, target]) => target.startsWith("./")).map((
    [name, path],
  ) => [name, new URL(path, root).href]);
  const libraries = imports.filter(([, target]) => target.startsWith("npm:"));
  return { imports: Object.fromEntries(own), scopes: { [root.href]: Object.fromEntries(libraries) } };
}
