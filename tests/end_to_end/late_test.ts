/** Sources whose events are mostly late or rejected, and the way back from a watermark that has got ahead. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { logOf, readJsonTopic } from "../support/logs.ts";
import { testOnBothLogs, uniqueName } from "../support/needs.ts";
import { expectedRows, selectReadings, writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

const BASE_MS = Date.UTC(2020, 0, 1);
const readingsAt = (seconds, count) =>
  Array.from({ length: count }, (_, value) => ({ device: "abc"[value % 3], value, at: BASE_MS + 1000 * seconds }));

function sourceStateIs(sandbox, pipelines, state) {
  return eventually(async () => {
    const [source] = await sandbox.json(["status", "--json", ...pipelines]);
    assert.equal(source.state, state);
    return source.problem;
  });
}

for (const isRunning of [true, false]) {
  const stages = isRunning ? "running" : "stopped";
  testOnBothLogs(
    [],
    `late events are reported, and rewind puts them on time again, with the stages ${stages}`,
    async (settings) => {
      await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARTITIONS: "2", TIDEMARK_QUIET_PERIOD: "1s" });
      const name = uniqueName("late");
      const pipelines = writeReadingsModule(sandbox, name);
      const sent = [];
      const send = async (events) => {
        sent.push(...events);
        await sandbox.post(events, { source: name });
        await sandbox.hasRows(selectReadings(name), expectedRows(sent));
      };
      const running = await sandbox.start(pipelines);
      await send(readingsAt(86_400, 1));
      await eventually(async () => assert((await sandbox.json(["status", "--json", ...pipelines]))[1].watermark));
      for (let request = 0; request < 2; request++) await send(readingsAt(12, 1200));
      await running.says(/Most recent events of \w+ \(100%\) are late.*`rewind/);
      assert.match(await sourceStateIs(sandbox, pipelines, "mostly late"), /watermark is 2020-01-01T23:59:55/);

      if (!isRunning) await running.stop();
      const { code, stdout, stderr } = await sandbox.run(["rewind", pipelines[1]]);
      assert.equal(code, 0, stderr);
      assert.match(stdout, /: the watermark went back from 2020-01-01T23:59:55.000Z to 2020-01-01T00:00:07.000Z/);
      if (!isRunning) await sandbox.start(pipelines);
      await sandbox.hasRows(`select bool_or(is_closed) as is_closed from ${name}`, [{ is_closed: false }]);
      await send([...readingsAt(13, 6), ...readingsAt(25, 9), ...readingsAt(40, 1)]);
      await using log = await logOf(sandbox);
      await eventually(async () => {
        const results = await readJsonTopic(log, `${name}.closed`);
        assert.deepEqual(results.map(({ readings }) => readings).sort(), [2, 2, 2, 3, 3, 3]);
      });
      await sandbox.hasRows(selectReadings(name), expectedRows(sent));
      await sourceStateIs(sandbox, pipelines, "ok");
    },
  );
}

test("a source whose events are mostly rejected is reported, until they no longer are", async () => {
  await using sandbox = new Sandbox();
  const pipelines = writeReadingsModule(sandbox, "readings");
  const running = await sandbox.start(pipelines);
  await sandbox.post([...readingsAt(0, 10), ...new Array(30).fill({ name: "a" })], { source: "readings" });
  await running.says(/Most recent events of readings \(75%\) are rejected/);
  assert.match(await sourceStateIs(sandbox, pipelines, "mostly rejected"), /status --dead/);
  await sandbox.post(readingsAt(0, 100), { source: "readings" });
  await sourceStateIs(sandbox, pipelines, "ok");
});

test("one start with the clock 30 days ahead moves no watermark, and expires nothing", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_QUIET_PERIOD: "100ms", TIDEMARK_RETENTION: "10m" });
  const pipelines = writeReadingsModule(sandbox, "readings");
  // Retention is looked at once a minute, so this also makes that timer quick.
  const wrongClock = `const [now, timer] = [Date.now, setTimeout];
    Date.now = () => now() + 30 * 86_400_000;
    let retentionCount = 0;
    globalThis.setTimeout = (work, delayMs) => {
      if (delayMs === 60_000 && ++retentionCount === 10) console.error("Retention has run");
      return timer(work, delayMs === 60_000 ? 200 : delayMs);
    };
    export { default } from "./readings.ts";`;
  const sent = [{ device: "a", at: Date.now() }, { device: "a", at: Date.now() + 1 }];
  const send = async (count) => {
    await sandbox.post(sent[count - 1], { source: "readings" });
    await sandbox.hasRows("select sum(readings)::int as n, bool_or(is_closed) as is_closed from readings", [{
      n: count,
      is_closed: false,
    }]);
  };
  const first = await sandbox.start(pipelines);
  await send(1);
  await first.stop();

  const wrong = await sandbox.start(["--pipelines", sandbox.write("wrong_clock.ts", wrongClock)]);
  await wrong.says(/Retention has run/);
  await wrong.stop();
  await sandbox.start(pipelines);
  await send(2);
  await using log = await logOf(sandbox);
  assert.deepEqual(await readJsonTopic(log, "readings"), sent);
});
