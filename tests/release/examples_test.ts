/** The release's manual, starter, built-in pipelines and benchmark jobs, unchanged, on today's code. */
import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { testWith } from "../support/needs.ts";
import { Sandbox } from "../support/sandbox.ts";
import { CASES } from "./example_cases.ts";
import { releaseIn, unpackRelease } from "./release.ts";

const NEEDS = ["release", "tar"];
const EXAMPLES = ["README.md", "docs", "scripts/starter", "pipelines", "bench/jobs", "deploy/relay_worker.ts"];
const CLIENT_EXAMPLE = "docs/sending_events/0.ts";

/** Writes each page's TypeScript blocks into a folder of the page's name, and returns their paths. */
function extractBlocks(dir) {
  const pages = ["README.md", ...readdirSync(join(dir, "docs")).map((name) => `docs/${name}`)];
  return pages.filter((page) => page.endsWith(".md")).flatMap((page) => {
    const folder = page.slice(0, -".md".length);
    mkdirSync(join(dir, folder));
    return [...readFileSync(join(dir, page), "utf8").matchAll(/^```ts\n([^]*?)^```$/gm)].map(([, code], index) => {
      writeFileSync(join(dir, folder, `${index}.ts`), code);
      return `${folder}/${index}.ts`;
    });
  });
}

/** The examples with none of the release's engine. Where they import an entry point by its path, they get today's. */
async function examplesIn(sandbox) {
  const dir = await unpackRelease(sandbox, "examples", EXAMPLES);
  for (const entry of ["mod.ts", "relay.ts"]) {
    writeFileSync(join(dir, entry), `export * from ${JSON.stringify(`file://${join(PROJECT_DIR, entry)}`)};\n`);
  }
  const blocks = extractBlocks(dir);
  // The page on testing goes on from the first pipeline.
  await Deno.copyFile(join(dir, "docs/first_pipeline/0.ts"), join(dir, "docs/testing/pipeline.ts"));
  return { dir, blocks };
}

async function deno(sandbox, command, ...args) {
  const { code, stdout, stderr } = await sandbox.spawnProgram(Deno.execPath(), [command, ...args]).ended;
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

testWith(NEEDS, "the release's examples compile, and their own tests pass", async () => {
  await using sandbox = new Sandbox();
  const { dir, blocks } = await examplesIn(sandbox);
  const tests = ["docs/testing/0.ts", "scripts/starter/pipeline_test.ts"];
  assert.deepEqual(blocks.filter((path) => !(path in CASES)).sort(), [CLIENT_EXAMPLE, tests[0]]);
  const inDir = (...paths) => paths.map((path) => join(dir, path));
  const flags = sandbox.projectFlags;

  const all = inDir(...Object.keys(CASES), ...tests, CLIENT_EXAMPLE, "deploy/relay_worker.ts");
  await deno(sandbox, "check", ...flags, ...all);
  assert.match(await deno(sandbox, "test", ...flags, "--no-check", "--allow-all", ...inDir(...tests)), /\b2 passed/);
  await deno(sandbox, "run", ...flags, "--allow-env", ...inDir(CLIENT_EXAMPLE));
  await deno(sandbox, "run", ...flags, ...inDir("deploy/relay_worker.ts"));
});

testWith(NEEDS, "the release's example pipelines give the rows that they gave on the release", async () => {
  await using sandbox = new Sandbox();
  const [release, examples] = [await releaseIn(sandbox), await examplesIn(sandbox)];
  extractBlocks(release.dir);
  for (const name of ["drive_examples.ts", "example_cases.ts"]) {
    sandbox.write(name, await Deno.readTextFile(new URL(name, import.meta.url)));
  }
  const drive = async (flags, dir) =>
    JSON.parse(await deno(sandbox, "run", ...flags, "--allow-read", "--allow-env", "drive_examples.ts", dir));
  const then = await drive(release.projectFlags, release.dir);
  const now = await drive(sandbox.projectFlags, examples.dir);

  // Nothing promises an order of rows across keys.
  const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
  for (const [output, rows] of Object.entries(then)) {
    assert.notDeepEqual(rows, [], `The release gives no rows for ${output}.`);
    assert.deepEqual({ [output]: sorted(now[output]) }, { [output]: sorted(rows) });
  }

  // The test driver does without the command line, which loads a module in its own way.
  const batch = ["batch", "examples/scripts/starter/pipeline.ts", "examples/scripts/starter/sample.jsonl"];
  const [old, today] = await Promise.all([release.spawn(batch).ended, sandbox.run(batch)]);
  assert.match(old.stdout, /team/, old.stderr);
  assert.equal(today.stdout, old.stdout, today.stderr);
});
