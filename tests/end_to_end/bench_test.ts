import assert from "node:assert/strict";
import { CONFIG_PATH } from "../../runtime/system/paths.ts";
import { testWith } from "../support/needs.ts";
import { Sandbox } from "../support/sandbox.ts";

testWith(
  ["brokers", "wrk"],
  "Tidemark's side of the benchmark runs at a tiny size, and its results are right",
  async () => {
    await using sandbox = new Sandbox();
    const flags = ["--events", "20000", "--runs", "1", "--seconds", "1", "--peers", "none"];
    const { code, stdout, stderr } = await sandbox.spawnProgram(Deno.execPath(), [
      "task",
      "--config",
      CONFIG_PATH,
      "bench",
      ...flags,
    ]).ended;
    assert.equal(code, 0, stderr);
    assert.match(stdout, /The main job: 20,000 events, [\d,]+ results, all of them right/);
    assert.equal(stdout.match(/^\| --- /gm).length, 10);
  },
);
