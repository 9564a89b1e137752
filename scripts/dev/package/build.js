/** npm runs this before it packs. The package holds JavaScript, as neither Deno nor Node runs TypeScript in node_modules. */
import { execSync } from "node:child_process";
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { COMPILER } from "./compiler.js";

const ASSETS = ["dashboard/web", "pipelines/velib/station_postcodes.csv", "examples/starter"];

rmSync("dist", { recursive: true, force: true });
execSync(
  `npm exec --yes --global=false --dry-run=false --package=${COMPILER} -- tsc -p scripts/dev/package/tsconfig.build.json`,
  {
    stdio: ["ignore", 2, 2],
  },
);
// The compiler renames the imports of the code, and not those of its declarations.
for (const path of readdirSync("dist", { recursive: true }).filter((path) => path.endsWith(".d.ts"))) {
  writeFileSync(join("dist", path), readFileSync(join("dist", path), "utf8").replace(/("\.[^"]*)\.ts"/g, '$1.js"'));
}
for (const path of ASSETS) cpSync(path, join("dist", path), { recursive: true });

const imports = Object.entries(JSON.parse(readFileSync("deno.json", "utf8")).imports)
  .filter(([, target]) => target.startsWith("./")).map(([name, path]) => [name, path.replace(/ts$/, "js")]);
writeFileSync(
  "dist/deno.json",
  JSON.stringify({ imports: Object.fromEntries(imports), nodeModulesDir: "manual", lock: false }),
);
