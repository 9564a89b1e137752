/** The manual's examples, as they stand in its pages. */
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { planOf } from "../../process/plan/plan.ts";
import { CONFIG_PATH, PROJECT_DIR } from "../../runtime/system/paths.ts";
import { testDriver } from "../../testing.ts";
import { eventually } from "../support/eventually.ts";
import { testWith } from "../support/needs.ts";
import { Sandbox } from "../support/sandbox.ts";

const PAGES = [
  "README.md",
  ...readdirSync(join(PROJECT_DIR, "docs")).filter((name) => name.endsWith(".md")).map((name) => `docs/${name}`),
];
const read = (path) => readFileSync(join(PROJECT_DIR, path), "utf8");
const blocksIn = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, "gm"))].map(([, code]) => code);

test("every TypeScript example compiles and runs", async () => {
  await using sandbox = new Sandbox();
  const names = PAGES.flatMap((page) => blocksIn(read(page), "ts")).map((code, index) => {
    const [heading, name = `example_${index}.ts`] = /^\/\/ (\w+\.ts)\n/.exec(code) ?? [];
    if (heading) assert.equal(code, heading + read(`examples/starter/${name}`), "it shows what `init` writes");
    return sandbox.write(name, code);
  });
  assert(names.length >= 10);
  const deno = (...args) =>
    sandbox.spawnProgram(Deno.execPath(), [args[0], ...sandbox.projectFlags, ...args.slice(1)]).ended;
  for (const { code, stdout, stderr } of [await deno("check", ...names), await deno("test", "pipeline_test.ts")]) {
    assert.equal(code, 0, stdout + stderr);
  }

  // One event that every example's schema accepts.
  const texts = ["plan", "page", "visitor", "listener", "device", "text", "user_id"].map((name) => [name, "a"]);
  const event = { ...Object.fromEntries(texts), seats: 2, volume: 3, at: "2026-01-01" };
  for (const name of names.filter((name) => !name.endsWith("_test.ts"))) {
    const { default: pipeline } = await import(`file://${join(sandbox.dir, name)}`);
    if (!pipeline) continue;
    const [driver, plan] = [await testDriver(pipeline), planOf(pipeline)];
    for (const source of plan.sources) await driver.push(source.name, [event]);
    await driver.advance("1d");
    assert.deepEqual(driver.deadLetters(), [], name);
    for (
      const [outputs, rowsOf] of [[plan.tables, driver.table], [plan.topics, driver.topic], [
        plan.customSinks,
        driver.sink,
      ]]
    ) {
      for (const output of outputs) assert.equal(rowsOf.call(driver, output.name).length, 1, output.name);
    }
  }
});

testWith(["curl"], "the commands of the first pipeline work in order", async () => {
  await using sandbox = new Sandbox();
  const page = read("docs/first_pipeline.md").split("## Write it")[1].replaceAll("http://127.0.0.1:8080", sandbox.url);
  const define =
    `tidemark() { '${Deno.execPath()}' run -A --config '${CONFIG_PATH}' '${PROJECT_DIR}/scripts/main.ts' "$@"; }`;
  for (const [index, commands] of blocksIn(page, "sh").entries()) {
    if (commands.includes(" start ")) {
      await sandbox.start(commands.trim().replace("pipeline.ts", "growth/pipeline.ts").split(" ").slice(2));
      continue;
    }
    const script = [define, index > 0 ? "cd growth" : "", commands].join("\n");
    const { code, stderr } = await sandbox.spawnProgram("sh", ["-ec", script]).ended;
    assert.equal(code, 0, stderr);
  }
  await eventually(async () => {
    const rows = await sandbox.rows(blocksIn(page, "sql")[0]);
    assert.deepEqual(rows.map((row) => row.is_closed), [true, true, true, true, true, false]);
  });
});

test("every link of the manual leads somewhere", () => {
  const anchorsIn = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
    );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return !existsSync(join(PROJECT_DIR, path)) || (anchor && !anchorsIn(path).includes(anchor));
    }).map(([link]) => `${page}: ${link}`)
  );
  assert.deepEqual(broken, []);
});
