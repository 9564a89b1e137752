import assert from "node:assert/strict";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { systemClock } from "../../support/clock.ts";
import { eventually } from "../../tests/support/eventually.ts";
import { closing, logOptions, readTopic, records } from "../../tests/support/logs.ts";
import { Sandbox } from "../../tests/support/sandbox.ts";
import { Database } from "./database.ts";
import { EmbeddedLog } from "./embedded_log.ts";
import { applyRetention } from "./retention.ts";
import { RetentionClock } from "./retention_clock.ts";

test("retention drops old records, but none that a reader has yet to commit", async () => {
  await using sandbox = new Sandbox();
  const path = join(sandbox.dir, "log.sqlite");
  let nowMs = 1000;
  await using log = closing(
    await EmbeddedLog.open(path, logOptions({ clock: { ...systemClock, nowMs: () => nowMs } })),
  );
  const kinds = { read: "source", unread: "source", result: "result", internal: "internal" };
  for (const [name, kind] of Object.entries(kinds)) await log.ensureTopic({ name, kind });
  for (const value of ["a", "b", "c"]) {
    for (const topic in kinds) await log.append({ topic, partition: 0, records: records(value) });
    nowMs += 1000;
  }
  const left = async () => {
    const database = await Database.open(path, systemClock);
    await applyRetention(database, 2500).finally(() => database.close());
    return await Promise.all(Object.keys(kinds).map(async (name) => (await readTopic(log, name)).join("")));
  };
  const publish = (reader, offset) => log.publishPosition(reader, { topic: "read", partition: 0, offset, note: "" });

  await publish("quick", 3);
  await publish("slow", 1);
  assert.deepEqual(await left(), ["bc", "abc", "c", "abc"]);
  await publish("slow", 3);
  assert.deepEqual(await left(), ["c", "abc", "c", "abc"]);
});

test("retention runs by itself", async () => {
  await using sandbox = new Sandbox();
  await using log = closing(await EmbeddedLog.open(join(sandbox.dir, "log.sqlite"), logOptions({ retentionMs: 20 })));
  const at = { topic: (await log.ensureTopic({ name: "result", kind: "result" })).name, partition: 0 };
  await log.append({ ...at, records: records("a") });
  await eventually(async () => assert.equal(await log.offsetOf(at, "start"), 1));
});

test("a wall clock that has jumped ahead is believed only once it has held for a day", async () => {
  await using sandbox = new Sandbox();
  const DAY_MS = 86_400_000;
  const time = { wallMs: 100 * DAY_MS, runningMs: 0 };
  const clock = { ...systemClock, nowMs: () => time.wallMs, monotonicMs: () => time.runningMs };
  const database = await Database.open(join(sandbox.dir, "log.sqlite"), clock);
  const daysAfterRunning = async (runningMs) => {
    const retention = new RetentionClock(database, clock, 7 * DAY_MS);
    await retention.load();
    time.wallMs += runningMs;
    time.runningMs += runningMs;
    return await retention.advance() / DAY_MS;
  };
  try {
    assert.equal(await daysAfterRunning(DAY_MS), 101);
    time.wallMs += 30 * DAY_MS;
    assert.equal(await daysAfterRunning(DAY_MS / 4), 101.25);
    time.wallMs -= 30 * DAY_MS;
    assert.equal(await daysAfterRunning(DAY_MS / 4), 101.5);
    time.wallMs += 30 * DAY_MS;
    assert.deepEqual([await daysAfterRunning(DAY_MS / 2), await daysAfterRunning(DAY_MS / 2)], [102, 132.5]);
  } finally {
    database.close();
  }
});

test("a file of a later format, or of none, is refused by name", async () => {
  await using sandbox = new Sandbox();
  const later = new DatabaseSync(join(sandbox.dir, "later.sqlite"));
  later.exec("pragma user_version = 2");
  later.close();
  await assert.rejects(
    EmbeddedLog.open(join(sandbox.dir, "later.sqlite"), logOptions()),
    /later.sqlite: it has format 2/,
  );
  const garbage = join(sandbox.dir, sandbox.write("garbage", "x".repeat(5000)));
  await assert.rejects(EmbeddedLog.open(garbage, logOptions()), /garbage: file is not a database/);
});

test("an append is answered only once its file is synced, and none is once a sync has failed", async () => {
  await using sandbox = new Sandbox();
  await using log = closing(await EmbeddedLog.open(join(sandbox.dir, "log.sqlite"), logOptions()));
  await log.ensureTopic({ name: "events", kind: "source" });
  const append = () => log.append({ topic: "events", partition: 0, records: records("a") });
  const { syncData } = Deno.FsFile.prototype;
  const synced = [];
  try {
    Deno.FsFile.prototype.syncData = async function () {
      await syncData.call(this);
      synced.push((await this.stat()).ino);
    };
    await append();
    assert.deepEqual(synced, [Deno.statSync(join(sandbox.dir, "log.sqlite-wal")).ino]);
    Deno.FsFile.prototype.syncData = () => Promise.reject(new Error("the disk is gone"));
    await assert.rejects(append(), /the disk is gone/);
  } finally {
    Deno.FsFile.prototype.syncData = syncData;
  }
  await assert.rejects(append(), /a sync failed \(the disk is gone\)/);
});

test("a large append is stored compressed, and comes back as it was", async () => {
  await using sandbox = new Sandbox();
  const path = join(sandbox.dir, "log.sqlite");
  await using log = closing(await EmbeddedLog.open(path, logOptions()));
  await log.ensureTopic({ name: "hits", kind: "source" });
  const values = Array.from({ length: 50_000 }, (_, index) => `/articles/${index % 1000}?from=the-front-page`);
  await log.append({ topic: "hits", partition: 0, records: records(...values) });
  assert.deepEqual(await readTopic(log, "hits"), values);
  using database = new DatabaseSync(path, { readOnly: true });
  assert(database.prepare("select sum(length(bytes)) as bytes from batches").get().bytes < values.join("").length / 4);
});
