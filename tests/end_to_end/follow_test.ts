import assert from "node:assert/strict";
import {
  appendFileSync,
  copyFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { eventually } from "../support/eventually.ts";
import { testWith } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";
import { Sandbox } from "../support/sandbox.ts";

const WEB = ["--pipelines", "web_traffic"];
const FOLLOW = ["send", "web_traffic", "access.log", "--follow"];
const TOTAL = "select sum(num_hits)::int as hits from aggregated_web_traffic";

test("each line counts once through rotation, truncation and restarts", async () => {
  await using sandbox = new Sandbox();
  await sandbox.start(WEB);
  const path = (suffix = "") => join(sandbox.dir, `access.log${suffix}`);
  let written = 0;
  const line = () => `1.2.3.4 - - [17/May/2015:10:05:03 +0000] "GET / HTTP/1.1" 200 5 "r${++written}" "curl"\n`;
  const write = (suffix) => appendFileSync(path(suffix), line() + line());
  const allCounted = () =>
    sandbox.hasRows("select count(*) as lines, max(num_hits) as most from aggregated_web_traffic", [{
      lines: written,
      most: 1,
    }]);
  const copyTruncate = (suffix) => [copyFileSync(path(), path(suffix)), truncateSync(path())];

  let follower = sandbox.spawn(FOLLOW);
  const whileDown = async (signal, change) => {
    await follower.stop(signal);
    change();
    follower = sandbox.spawn(FOLLOW);
    await allCounted();
  };
  await follower.says(/Waiting for .*access.log/);
  write();
  await allCounted();
  assert.match((await sandbox.run(FOLLOW)).stderr, /Another `send` is following/);

  const split = line();
  appendFileSync(path(), `broken\n${split.slice(0, 70)}`);
  await follower.says(/access.log, line 3: not a line of a combined access log/);
  appendFileSync(path(), split.slice(70));
  renameSync(path(), path(".1"));
  write();
  await allCounted();
  write(".1");
  await allCounted();

  // Unseen, it is truncated and grows past where it was.
  follower.signal("SIGSTOP");
  write();
  copyTruncate(".2");
  for (let round = 0; round < 4; round++) write();
  follower.signal("SIGCONT");
  await allCounted();

  await whileDown("SIGKILL", write);
  await whileDown("SIGTERM", () => {
    for (const suffix of [".3", ".4"]) [write(), renameSync(path(), path(suffix))];
    writeFileSync(path(".3.gz"), gzipSync(readFileSync(path(".3"))));
    rmSync(path(".3"));
    write();
  });
  await whileDown("SIGKILL", () => [write(), copyTruncate(".5"), write()]);
  truncateSync(path());
  write();
  await allCounted();
  await whileDown("SIGTERM", write);
});

test("a request whose answer never came is sent again as it was, and a header is remembered", async () => {
  await using sandbox = new Sandbox();
  await sandbox.start(WEB);
  let follower;
  await using proxy = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    await (await fetch(`${sandbox.url}/v1/events/web_traffic`, {
      method: "POST",
      headers: request.headers,
      body: await request.bytes(),
    })).text();
    follower.signal("SIGKILL");
    return new Response(null, { status: 502 });
  });
  const hit = "2015-01-13 00:32:17 /same\n";
  sandbox.write("access.log", `#Fields: date time cs-uri-stem\n${hit}${hit}`);
  await (follower = sandbox.spawn([...FOLLOW, "--url", `http://127.0.0.1:${proxy.addr.port}`])).ended;
  appendFileSync(join(sandbox.dir, "access.log"), "2015-01-14 00:00:00 /last\n");
  sandbox.spawn(FOLLOW);
  await sandbox.hasRows("select num_hits from aggregated_web_traffic order by window_start", [{ num_hits: 2 }, {
    num_hits: 1,
  }]);
});

testWith(
  ["minutes", "nginx", "wrk"],
  "behind nginx under load, the table's total is nginx's own line count",
  async () => {
    await using sandbox = new Sandbox();
    const { dir } = sandbox;
    const port = reservePort();
    // Its workers are another user when it is started as root, and must be able to open the new log.
    Deno.chmodSync(dir, 0o755);
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) =>
      `${name}_temp_path ${dir}/temp;`
    )
      .join("");
    sandbox.write(
      "nginx.conf",
      `daemon off; pid nginx.pid; worker_processes 2; events {}
    http { ${temporary} access_log access.log; server { listen 127.0.0.1:${port}; return 204; } }`,
    );
    const nginx = sandbox.spawnProgram("nginx", ["-p", dir, "-e", "stderr", "-c", "nginx.conf"]);
    await Promise.all([sandbox.start(WEB), eventually(() => fetch(`http://127.0.0.1:${port}`))]);
    let follower = sandbox.spawn(FOLLOW);
    await sandbox.hasRows(TOTAL, [{ hits: 1 }]);

    // The delay keeps the load within what a small machine gets through soon.
    const wrk = sandbox.spawnProgram("wrk", [
      "-t1",
      "-c8",
      "-d600s",
      "-s",
      sandbox.write("pace.lua", "function delay() return 1 end"),
      `http://127.0.0.1:${port}/`,
    ]);
    const grown = async () => {
      const size = () => statSync(join(dir, "access.log")).size;
      const before = await eventually(size);
      await eventually(() => assert(size() > before + 300_000));
    };
    const rotate = (
      number,
    ) => [renameSync(join(dir, "access.log"), join(dir, `access.log.${number}`)), nginx.signal("SIGUSR1")];
    for (let round = 1; round <= 6; round++) {
      await grown();
      if (round % 2 === 0) await follower.stop("SIGKILL");
      if (round !== 2) rotate(round);
      await grown();
      if (round % 2 === 0) follower = sandbox.spawn(FOLLOW);
    }
    await wrk.stop();
    await nginx.stop("SIGQUIT");
    const logs = readdirSync(dir).filter((name) => name.startsWith("access.log"));
    const lines = logs.reduce((sum, name) => sum + readFileSync(join(dir, name), "utf8").split("\n").length - 1, 0);
    assert(logs.length === 6 && lines > 30_000);
    await sandbox.hasRows(TOTAL, [{ hits: lines }]);
    assert.match((await follower.stop()).stderr, /^Following.*\n\d+ accepted, 0 rejected\n$/);
  },
);
