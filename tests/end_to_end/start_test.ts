import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { isAlive } from "../../runtime/system/processes.ts";
import { eventually } from "../support/eventually.ts";
import { testWith } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";
import { Sandbox } from "../support/sandbox.ts";
import { totalOf } from "../support/web_case.ts";

const TOTAL = totalOf("aggregated_web_traffic");

testWith(["curl"], "start prints a line to try and a Postgres URL that work, and Ctrl-C stops everything", async () => {
  await using sandbox = new Sandbox({ POSTGRES_PASSWORD: undefined });
  const start = await sandbox.start();
  const curl = await sandbox.spawnProgram("sh", ["-c", /curl .*/.exec(start.stderr)[0]]).ended;
  assert.equal(JSON.parse(curl.stdout).accepted, 1);
  sandbox.settings.POSTGRES_URL = /postgres:\S+/.exec(start.stderr)[0];
  await sandbox.hasRows("select host, num_hits, is_closed from aggregated_web_traffic", [{
    host: "example.com",
    num_hits: 1,
    is_closed: false,
  }]);
  for (const path of ["healthz", "readyz"]) assert.equal((await fetch(`${sandbox.url}/${path}`)).status, 200);

  const { postgresPid } = sandbox;
  assert.equal((await start.stop()).code, 0);
  assert.match(start.stderr, /'\n\nStopped.\n$/);
  assert(!isAlive(postgresPid));
});

test("a second start on the same folder or port says so in one line, and harms nothing", async () => {
  await using sandbox = new Sandbox();
  const first = await sandbox.start();
  assert(!first.stderr.includes("secret"));
  for (
    const [settings, message] of [
      [{ TIDEMARK_PORT: String(reservePort()) }, `already running on .*, as process ${first.child.pid}`],
      [{ TIDEMARK_DATA_DIR: "other" }, "Port \\d+ is already in use.*TIDEMARK_PORT"],
      [{ TIDEMARK_DATA_DIR: "other", TIDEMARK_PORT: String(reservePort()) }, "in use.*TIDEMARK_DASHBOARD_PORT"],
      [
        {
          TIDEMARK_DATA_DIR: "other",
          TIDEMARK_PORT: String(reservePort()),
          TIDEMARK_DASHBOARD_PORT: String(reservePort()),
        },
        "already in use: set TIDEMARK_POSTGRES_PORT",
      ],
    ]
  ) {
    const { code, stderr } = await sandbox.run(["start"], settings);
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`^.*${message}.*\n$`));
  }
  await sandbox.post({ url: "/" });
  await sandbox.hasRows(TOTAL, [{ hits: 1 }]);
});

test("after kill -9 the next start recovers, whatever became of Postgres", async () => {
  await using sandbox = new Sandbox();
  const bystander = sandbox.spawnProgram("sleep", ["600"]);
  const pidFile = join(sandbox.dir, ".tidemark", "postgres", "data", "postmaster.pid");
  const aftermaths = [
    () => assert(isAlive(sandbox.postgresPid)),
    () => Deno.kill(sandbox.postgresPid, "SIGKILL"),
    () => {
      // As after a reboot, when the id that the file holds is some other program's.
      Deno.kill(sandbox.postgresPid, "SIGKILL");
      Deno.writeTextFileSync(pidFile, Deno.readTextFileSync(pidFile).replace(/^\d+/, bystander.child.pid));
    },
  ];
  let start = await sandbox.start();
  for (const [index, aftermath] of aftermaths.entries()) {
    assert.equal((await sandbox.post({ url: "/" })).status, 200);
    await start.stop("SIGKILL");
    aftermath();
    start = await sandbox.start();
    await sandbox.hasRows(TOTAL, [{ hits: index + 1 }]);
  }
  assert.equal(bystander.code, undefined);

  Deno.kill(sandbox.postgresPid, "SIGKILL");
  await sandbox.post({ url: "/" });
  await sandbox.hasRows(TOTAL, [{ hits: 4 }]);
});

test("kill -9 of deno task alone leaves nothing behind", async () => {
  await using sandbox = new Sandbox();
  const task = await sandbox.spawnProgram(Deno.execPath(), [
    "task",
    "--config",
    join(PROJECT_DIR, "deno.json"),
    "start",
  ]).ready();
  const { postgresPid } = sandbox;
  await task.stop("SIGKILL");
  await eventually(() => assert(!isAlive(postgresPid)));
  await sandbox.start();
});

testWith(["minutes"], "start works for an ordinary user", async () => {
  await using sandbox = new Sandbox();
  let start;
  if (Deno.uid() === 0) {
    // Root's Deno, cache and checkout may all be closed to other users, so this one gets copies.
    const { denoDir } = JSON.parse((await sandbox.spawnProgram(Deno.execPath(), ["info", "--json"]).ended).stdout);
    const copying = await sandbox.spawnProgram("sh", [
      "-ec",
      `cp "$1" deno; mkdir cache project; cp -r "$2/npm" cache; cp -r "$3"/* project; chown -R 65534 .`,
      "sh",
      Deno.execPath(),
      denoDir,
      PROJECT_DIR,
    ]).ended;
    assert.equal(copying.code, 0, copying.stderr);
    const asUser = [
      "--reuid=65534",
      "--regid=65534",
      "--clear-groups",
      "./deno",
      "task",
      "--config",
      "project/deno.json",
      "start",
    ];
    start = await sandbox.spawnProgram("setpriv", asUser, { HOME: sandbox.dir, DENO_DIR: join(sandbox.dir, "cache") })
      .ready();
  } else start = await sandbox.start();
  await sandbox.post({ url: "/" });
  await sandbox.hasRows(TOTAL, [{ hits: 1 }]);
  assert.equal((await start.stop()).code, 0);
});

test("Ctrl-C stops a sink that Postgres holds up", async () => {
  await using sandbox = new Sandbox();
  const start = await sandbox.start();
  const locker = await sandbox.sql.reserve();
  await locker.unsafe("begin; lock table aggregated_web_traffic");
  await sandbox.post({ url: "/" });
  await sandbox.hasRows("select count(*) from pg_locks where not granted", [{ count: 1 }]);
  start.signal("SIGINT");
  await eventually(() => assert.equal(start.code, 0));
});
