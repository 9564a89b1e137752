import assert from "node:assert/strict";
import { eventually } from "../support/eventually.ts";
import { Load } from "../support/load.ts";
import { logOf } from "../support/logs.ts";
import { testOnBothLogs, uniqueName } from "../support/needs.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

const MINUTES = [0, 1, 2, 3].map((minute) => `2024-01-01T00:0${minute}:00.000Z`);

testOnBothLogs(
  [],
  "replay mends tables while late events keep coming, and doubles or loses nothing",
  async (settings) => {
    await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARTITIONS: "3", TIDEMARK_QUIET_PERIOD: "1s" });
    const name = uniqueName("replayed");
    const pipelines = writeReadingsModule(sandbox, name);
    await sandbox.start(pipelines);
    const load = new Load(sandbox, name, { lateShare: 0.2 });
    await load.send(10_000);
    await load.checkTable();

    for (let round = 0; round < 2; round++) {
      await sandbox.rows(`update ${name} set readings = readings + 5 where is_closed and device = 'd1'`);
      await sandbox.rows(`delete from ${name} where is_closed and device = 'd2'`);
      await sandbox.rows(
        `insert into ${name} values ('2020-01-01', '2020-01-01 00:00:10', 'stray', 1, null, null, true)`,
      );
      const replay = sandbox.spawn(["replay", name, ...pipelines]);
      while (replay.code === undefined) await load.send(250);
      assert.equal(replay.code, 0, replay.stderr);
      await load.send(1000);
      await load.checkTable();
    }
  },
);

testOnBothLogs(
  [],
  "replay applies changed logic within its range, and refuses one that the log has lost",
  async (settings) => {
    await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARTITIONS: "1" });
    const name = uniqueName("logic");
    const pipelines = writeReadingsModule(sandbox, name);
    const replay = (...flags) => sandbox.run(["replay", name, ...pipelines, ...flags]);
    const select = `select window_start from ${name} where device = 'bot' order by 1`;
    const botsAt = (...minutes) => minutes.map((minute) => ({ window_start: MINUTES[minute] }));
    const before = await sandbox.start(pipelines);
    await sandbox.post(MINUTES.flatMap((at) => [{ device: "bot", at }, { device: "a", at }]), { source: name });
    await sandbox.hasRows(select, botsAt(0, 1, 2, 3));
    await before.stop();

    writeReadingsModule(sandbox, name, '{ keep: (event) => event.device !== "bot" }');
    await sandbox.start(pipelines);
    assert.equal(
      (await replay("--from", "2024-01-01T00:01:03", "--to", MINUTES[2])).stdout,
      `${name}: replaced 2 rows with 1\n`,
    );
    assert.deepEqual(await sandbox.rows(select), botsAt(0, 2, 3));

    await using log = await logOf(sandbox);
    await log.trim({ topic: name, partition: 0 }, 1);
    for (const flags of [[], ["--from", MINUTES[0]]]) {
      const { code, stderr } = await replay(...flags);
      assert.equal(code, 1);
      assert(
        stderr.includes(`no longer holds every event from before ${MINUTES[1]}`) &&
          stderr.includes(`--from ${MINUTES[1]}`),
        stderr,
      );
    }
    assert.match((await replay("--from", MINUTES[1])).stdout, /replaced 3 rows with 2; left 1 row of open windows/);
    assert.deepEqual(await sandbox.rows(select), botsAt(0, 3));
  },
);

testOnBothLogs(
  [],
  "the pause ends when the replay dies, and one that wakes too late changes nothing",
  async (settings) => {
    await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARTITIONS: "1", TIDEMARK_SESSION_TIMEOUT: "6s" });
    const name = uniqueName("paused");
    const pipelines = writeReadingsModule(sandbox, name);
    await sandbox.start(pipelines);
    const load = new Load(sandbox, name, { lateShare: 0.2 });
    for (const signal of ["SIGKILL", "SIGSTOP"]) {
      await load.send(2500);
      await load.checkTable();
      // Holding the offsets keeps the replay at the point where it has paused the sources and is about to replace.
      const replay = sandbox.spawn(["replay", name, ...pipelines]);
      await sandbox.sql.begin(async (sql) => {
        await sql`select from tidemark_offsets for update`;
        await eventually(async () =>
          assert.equal((await sandbox.rows("select from pg_locks where not granted")).length, 1)
        );
        replay.signal(signal);
        await load.send(500);
        await eventually(async () => assert.equal((await sandbox.json(["status", "--json", ...pipelines]))[0].lag, 0));
      });
      replay.signal("SIGCONT");
      assert.notEqual((await replay.ended).code, 0);
      await load.checkTable();
    }
  },
);
