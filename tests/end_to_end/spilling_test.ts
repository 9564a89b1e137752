/** State beyond the budget, in real processes and real files. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { CROWD_END, crowdLines, crowdRound, expectedCrowdLines, writeCrowdModule } from "../support/crowd.ts";
import { eventually } from "../support/eventually.ts";
import { testWith } from "../support/needs.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";
import { SmallDisk } from "../support/small_disk.ts";

const USERS = 8000;
const SETTINGS = { TIDEMARK_STATE_LIMIT_MB: "1" };
const EXPECTED = Object.entries(expectedCrowdLines(USERS));

async function send(sandbox, events) {
  assert.equal((await sandbox.post(jsonLines(events), { source: "crowd" })).status, 200);
}

function checkTables(sandbox) {
  return eventually(async () => {
    for (const [step, expected] of EXPECTED) {
      const rows = await sandbox.rows(`select * from crowd_${step}`);
      assert.deepEqual(crowdLines(rows.filter(({ is_closed }) => is_closed !== false)), expected, step);
    }
  }, 120_000);
}

async function stepsOf(sandbox, pipelines) {
  return (await sandbox.json(["status", "--json", ...pipelines])).filter(({ stage }) => stage === "step");
}

testWith(
  ["minutes"],
  "state past the limit goes to disk, shows there, outlives a kill and a damaged file, and is replayed",
  async () => {
    await using sandbox = new Sandbox(SETTINGS);
    const pipelines = ["--pipelines", writeCrowdModule(sandbox)];
    const first = await sandbox.start(pipelines);
    for (const round of [0, 1]) await send(sandbox, crowdRound(USERS, round));
    await eventually(async () => {
      const steps = await stepsOf(sandbox, pipelines);
      assert(steps.every(({ lag, disk_bytes }) => lag === 0 && disk_bytes > 100_000), JSON.stringify(steps));
      assert(steps.reduce((sum, { memory_bytes }) => sum + memory_bytes, 0) <= 2 ** 20);
    });
    assert.match(
      await (await fetch(`${sandbox.url}/metrics`)).text(),
      /tidemark_state_disk_bytes\{.*name="hops"\} \d{6}/,
    );
    await first.stop("SIGKILL");

    const folder = join(sandbox.dir, ".tidemark", "state", "tidemark-crowd-hops-state-0");
    for (const name of readdirSync(folder).filter((name) => name.endsWith(".run"))) {
      writeFileSync(join(folder, name), readFileSync(join(folder, name)).fill(0, 100, 200));
    }
    const second = await sandbox.start(pipelines);
    await send(sandbox, [...crowdRound(USERS, 2), CROWD_END]);
    await checkTables(sandbox);
    assert.equal(second.stderr.match(/is rebuilt from the log/g).length, 1);
    assert.match(second.stderr, /The state of the step hops of crowd in .* is damaged: the file .* fails its checksum/);

    for (const [step] of EXPECTED) await sandbox.rows(`delete from crowd_${step} where "user" like 'ü1%'`);
    const { code, stderr } = await sandbox.run(["replay", pipelines[1]]);
    assert.equal(code, 0, stderr);
    await checkTables(sandbox);
    assert.deepEqual(readdirSync(join(folder, "..")).filter((name) => name.endsWith(".run")), []);
  },
);

test("batch gives the same rows in the same order with state on disk, and leaves no file", async () => {
  await using sandbox = new Sandbox();
  const file = sandbox.write("crowd.jsonl", jsonLines([2, 0, 1].flatMap((round) => crowdRound(USERS, round))));
  const temporary = join(sandbox.dir, "temporary");
  await Promise.all(EXPECTED.map(async ([step, expected]) => {
    const args = ["batch", writeCrowdModule(sandbox), file, "--table", `crowd_${step}`, "--format", "json"];
    const rows = await sandbox.json(args, { ...SETTINGS, TMPDIR: temporary });
    assert.deepEqual(crowdLines(rows), expected);
    const order = rows.map(({ window_start = "", user }) => `${window_start} ${user}`);
    assert.deepEqual(order, order.toSorted());
  }));
  assert.deepEqual(readdirSync(temporary), []);
});

testWith(
  ["minutes", "mount"],
  "a full disk pauses the steps that spill with a message, and loses nothing",
  async () => {
    await using sandbox = new Sandbox(SETTINGS);
    using disk = new SmallDisk(join(sandbox.dir, ".tidemark", "state"));
    const pipelines = ["--pipelines", writeCrowdModule(sandbox)];
    const running = await sandbox.start(pipelines);
    disk.fill();
    for (const round of [0, 1, 2]) await send(sandbox, crowdRound(USERS, round));
    await running.says(/the disk for state, in .*(ENOSPC|No space).*Nothing is lost: make room there/);
    await eventually(async () => assert((await stepsOf(sandbox, pipelines)).some(({ state }) => state === "failing")));
    await send(sandbox, [CROWD_END]);
    disk.free();
    await checkTables(sandbox);
  },
);
