/** Each way to install, from a copy of the working tree. Dependencies come from caches that are already full. */
import assert from "node:assert/strict";
import { cpSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { isAlive } from "../../runtime/system/processes.ts";
import { NPM_CACHE_DIR } from "../../scripts/dev/services/package_caches.ts";
import { eventually } from "../support/eventually.ts";
import { testWith } from "../support/needs.ts";
import { parseLines, Sandbox } from "../support/sandbox.ts";

const DEAD_PROXY = "http://127.0.0.1:1";
const OFFLINE = {
  // Both caches know a package by its registry.
  ...Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => /^npm_config_registry$/i.test(name))),
  npm_config_cache: NPM_CACHE_DIR,
  npm_config_offline: "true",
  npm_config_update_notifier: "false",
  // Deno has no such setting, so whatever it would fetch fails.
  HTTP_PROXY: DEAD_PROXY,
  HTTPS_PROXY: DEAD_PROXY,
  NO_PROXY: "127.0.0.1",
};
const readJson = (name) => JSON.parse(Deno.readTextFileSync(join(PROJECT_DIR, name)));

function shell(sandbox, script) {
  const PATH = [join(sandbox.dir, "bin"), join(sandbox.dir, "project", "node_modules", ".bin"), Deno.env.get("PATH")]
    .join(":");
  return sandbox.spawnProgram("sh", ["-ec", script], { ...OFFLINE, PATH });
}

async function run(sandbox, script) {
  const { code, stdout, stderr } = await shell(sandbox, script).ended;
  assert.equal(code, 0, `${script}\n${stdout}${stderr}`);
  return stdout;
}

async function cloneInto(sandbox) {
  const listed = await run(
    sandbox,
    `git -C '${PROJECT_DIR}' ls-files --cached --others --exclude-standard --deduplicate`,
  );
  const deleted = await run(sandbox, `git -C '${PROJECT_DIR}' ls-files --deleted`);
  for (const path of new Set(listed.split("\n")).difference(new Set(deleted.split("\n")))) {
    mkdirSync(dirname(join(sandbox.dir, "clone", path)), { recursive: true });
    cpSync(join(PROJECT_DIR, path), join(sandbox.dir, "clone", path));
  }
  await run(
    sandbox,
    "mkdir project; cd clone; git init -q; git add -A; git -c user.name=test -c user.email=test@localhost commit -qm all",
  );
}

const INSTALLS = {
  "the tarball of npm pack":
    "(cd clone; npm pack --silent --pack-destination ..); cd project; npm install --silent ../tidemark-*.tgz",
  "npm install from git": 'clone=$PWD/clone; cd project; npm install --silent "git+file://$clone"',
  "deno install -g": "cd clone; deno install --quiet -g -A --root .. --config deno.json --name tidemark " +
    "--v8-flags=--max-semi-space-size=16,--heap-growing-percent=50 scripts/main.ts",
};

for (const [way, install] of Object.entries(INSTALLS)) {
  testWith(["git", "npm", "packages"], `${way} gives a command for any folder, and types`, async () => {
    await using sandbox = new Sandbox();
    await cloneInto(sandbox);
    await run(sandbox, install);

    await run(sandbox, "tidemark init project/app; tidemark init elsewhere; cd elsewhere; tidemark test");
    assert.match((await shell(sandbox, "tidemark init elsewhere").ended).stderr, /it has a pipeline.ts already/);
    assert.match(await run(sandbox, "cd project/app; tidemark test; deno test"), /1 passed[^]*1 passed/);
    const misspelt = await shell(
      sandbox,
      `cd project/app; sed -i 's/signup.plan/signup.plna/' pipeline.ts; tidemark test`,
    ).ended;
    assert.match(misspelt.stderr, /Property 'plna' does not exist/);

    const rows = parseLines(await run(sandbox, "cd elsewhere; tidemark batch pipeline.ts sample.jsonl --format json"));
    assert.equal(rows.length, 5);
    const running = await shell(
      sandbox,
      "exec tidemark start --workers 2 --pipelines elsewhere/pipeline.ts,web_traffic,velib",
    ).ready();
    await run(sandbox, "tidemark send signups elsewhere/sample.jsonl");
    const columnsOf = ({ window_start, plan, seats }) => ({ window_start, plan, seats });
    await sandbox.hasRows("select window_start, plan, seats from signups_by_plan order by 1, 2", rows.map(columnsOf));
    await sandbox.post({ url: "/", ip: "8.8.8.8" });
    await sandbox.hasRows("select country from web_traffic_by_location", [{ country: "US" }]);
    const get = async (path) => await (await fetch(sandbox.dashboardUrl + path)).text();
    assert.match(await get("/api/pages"), /signups_by_plan: seats/);
    assert.match(await get("/uplot.js"), /uPlot/);

    const { postgresPid } = sandbox;
    await running.stop(way.includes("git") ? "SIGKILL" : "SIGTERM");
    await eventually(() => assert(!isAlive(postgresPid)));
    if (way.startsWith("deno")) return;
    const program = 'for (const name of ["tidemark", "tidemark/client"]) console.log(Object.keys(await import(name)))';
    assert.match(
      await run(sandbox, `cd project; node --input-type=module -e '${program}'`),
      /pipeline[^]*createClient/,
    );
  });
}

test("package.json and deno.json agree on what is imported and exported", () => {
  const [{ dependencies: { "@types/node": _, ...dependencies }, exports }, { imports }] = ["package.json", "deno.json"]
    .map(readJson);
  const libraries = Object.entries(imports).filter(([name]) => !/^(@types\/|fast-check$|tidemark)/.test(name));
  assert.deepEqual(Object.entries(dependencies).map(([name, range]) => [name, `npm:${name}@${range}`]), libraries);
  for (const [name, path] of Object.entries(imports).filter(([name]) => name.startsWith("tidemark"))) {
    assert.equal(exports[name.replace("tidemark", ".")].default, path.replace(/^\.(.*)ts$/, "./dist$1js"));
  }
});

test("what is exported is what was meant to be, since it must stay", async () => {
  const exported = await Promise.all(
    ["mod", "client", "pipelines", "relay", "testing"].map((name) => import(`../../${name}.ts`)),
  );
  assert.deepEqual(exported.map((module) => Object.keys(module).join(" ")), [
    "approxDistinct approxQuantile avg calendarDays calendarMonths calendarWeeks calendarYears count countDistinct " +
    "customAggregate customSink decimal first hopping last " +
    "lookupTable max min page parquet pipeline postgresTable session source sum timestamp topic tumbling z",
    "createClient recordRequests withRecording",
    "attribution checkouts clicks purchases sensorReadings sensors stationReadings velib webHits webTraffic",
    "createRelay",
    "testDriver",
  ]);
});
