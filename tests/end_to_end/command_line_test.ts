import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { postgresUrl } from "../../runtime/settings/setting_parsers.ts";
import { DEFINITIONS } from "../../runtime/settings/settings.ts";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { reservePort } from "../support/ports.ts";
import { Sandbox } from "../support/sandbox.ts";

const CONFIG = join(PROJECT_DIR, "deno.json");

test("every task of the command line has --help", async () => {
  await using sandbox = new Sandbox();
  const { tasks } = JSON.parse(Deno.readTextFileSync(CONFIG));
  const commands = Object.keys(tasks).filter((name) => tasks[name].includes(`scripts/main.ts ${name}`));
  assert(commands.length >= 10);
  for (const words of [...commands, "run sink", "run poll"]) {
    const { code, stdout } = await sandbox.run([...words.split(" "), "--help"]);
    assert(code === 0 && stdout.startsWith(`Usage: tidemark ${words}`), words);
  }
});

test("the manual lists every setting", () => {
  const manual = Deno.readTextFileSync(join(PROJECT_DIR, "docs", "commands.md"));
  assert.deepEqual(
    Object.values(DEFINITIONS).map(({ env }) => env).filter((env) => !manual.includes(`\`${env}\``)),
    [],
  );
});

test("a wrong setting or argument names itself, in one line", async () => {
  await using sandbox = new Sandbox();
  const notADatabase = sandbox.write("not.mmdb", "text");
  for (
    const [args, settings, message] of [
      [["start"], { TIDEMARK_PORT: "eighty" }, /^TIDEMARK_PORT must be a whole number from 0 to 65535, not "eighty"/],
      [["ingest", "--port", "99999"], {}, /^--port must be a whole number/],
      [["ingest"], { KAFKA_URL: "http://user:hunter2@host" }, /^KAFKA_URL must be brokers as HOST:PORT[^2]*$/],
      [
        ["ingest"],
        { KAFKA_URL: "127.0.0.1:1", KAFKA_USERNAME: "a" },
        /^KAFKA_USERNAME and KAFKA_PASSWORD must be set together/,
      ],
      [["sink"], { POSTGRES_URL: "mysql://user:hunter2@host" }, /^POSTGRES_URL must be a URL such as(?!.*hunter2)/],
      [["process"], { TIDEMARK_QUIET_PERIOD: "10" }, /^TIDEMARK_QUIET_PERIOD must be a duration such as/],
      [["process"], { GEOIP_DATABASE: "missing.mmdb" }, /^GEOIP_DATABASE must be the path of a file that exists/],
      [["process"], { GEOIP_DATABASE: notADatabase }, /not.mmdb as an .mmdb file, which GEOIP_DATABASE must name/],
      [["start"], { TIDEMARK_DATA_DIR: `${notADatabase}/data` }, /TIDEMARK_DATA_DIR/],
      [["process", "--pipelines", "nope"], {}, /^There is no pipeline "nope"/],
      [["send", "web_traffic", "missing.log"], {}, /^Cannot read missing.log: there is no such file/],
      [
        ["batch", "web_traffic", notADatabase, "--table", "nope"],
        {},
        /^--table must be one of aggregated_web_traffic, /,
      ],
      [["status", "--data-dir", "typo"], {}, /^There is no log in .*typo/],
      [["replay", "web_traffic", "--from", "yesterday"], {}, /^--from must be an ISO 8601 time/],
    ]
  ) {
    const { code, stderr } = await sandbox.run(args, settings);
    assert.match(stderr, message);
    assert.deepEqual([code, stderr.trimEnd().split("\n").length], [1, 1], stderr);
  }
});

test("a flag wins over the environment, and that over .env, which is found where the user typed", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_PORT: undefined });
  const [inFile, inEnvironment, inFlag] = [reservePort(), reservePort(), reservePort()].map(String);
  sandbox.write(".env", `# a comment\r\nTIDEMARK_PORT="${inFile}"\r\nKAFKA_URL=\r\nTIDEMARK_DATA_DIR=here\r\n`);
  for (
    const [port, settings, args] of [
      [inFile, {}, []],
      [inEnvironment, { TIDEMARK_PORT: inEnvironment }, []],
      [inFlag, { TIDEMARK_PORT: inEnvironment }, ["--port", inFlag]],
    ]
  ) {
    const ingest = await sandbox.spawnProgram(
      Deno.execPath(),
      ["task", "--config", CONFIG, "ingest", ...args],
      settings,
    ).ready();
    assert(
      ingest.stderr.includes(`127.0.0.1:${port}`) && ingest.stderr.includes(join(sandbox.dir, "here")),
      ingest.stderr,
    );
    await ingest.stop();
  }
});

test("a JDBC URL is understood", () => {
  assert.equal(
    postgresUrl("jdbc:postgresql://db:5432/shop?user=me&password=p%40ss&currentSchema=web&sslmode=require"),
    "postgresql://me:p%40ss@db:5432/shop?sslmode=require&search_path=web",
  );
});
