/** What the engine relies on in a log. Each implementation runs all of it. */
import assert from "node:assert/strict";
import { Catalog, FencedError, GoneBackError, OffsetOutOfRangeError, readRange, recordsOf } from "../../log/mod.ts";
import { toBytes, toText } from "../../support/text.ts";
import { eventually } from "../support/eventually.ts";
import { NEVER, readTopic, records, textsIn } from "../support/logs.ts";
import { uniqueName } from "../support/needs.ts";

async function newPartition(log, kind = "source", partitions = 1) {
  return { topic: (await log.ensureTopic({ name: uniqueName("contract"), kind, partitions })).name, partition: 0 };
}

/** Polls as a task group does, keeping each member's latest assignment. */
function polling(memberships, tasks) {
  const state = { assigned: memberships.map(() => []), isOn: memberships.map(() => true) };
  const loops = memberships.map(async (membership, index) => {
    while (state.isOn[index]) {
      state.assigned[index] = await membership.poll(tasks[index]).catch(() => []);
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
  });
  state.silence = (index) => (state.isOn[index] = false, loops[index]);
  state[Symbol.asyncDispose] = () => Promise.all(memberships.map((_, index) => state.silence(index)));
  return state;
}

/** Each takes two clients of one log, as two processes would be. */
export const LOG_CONTRACT = {
  async "a topic is created once, keeps its id, and only grows"(log, other) {
    const name = uniqueName("contract");
    assert.equal(await log.describeTopic(name), undefined);
    const [first, second] = await Promise.all(
      [log, other].map((client) => client.ensureTopic({ name, kind: "source", partitions: 2 })),
    );
    assert.deepEqual(first, { name, id: second.id, partitions: 2 });
    assert.deepEqual(await log.ensureTopic({ name, kind: "source" }), first);
    assert.deepEqual(await log.ensureTopic({ name, kind: "source", partitions: 1 }), first);
    assert.deepEqual(await other.ensureTopic({ name, kind: "source", partitions: 3 }), { ...first, partitions: 3 });
    assert.notEqual((await log.ensureTopic({ name: uniqueName("contract"), kind: "source" })).id, first.id);
  },

  async "a read of records that are no longer there fails, and does not wait for new ones"(log) {
    const at = await newPartition(log);
    await log.append({ ...at, records: records("a") });
    await assert.rejects(Array.fromAsync(readRange(log, at, 0, 2, NEVER)), GoneBackError);
  },

  async "records come back with their key, header, offset and time of receipt"(log, other) {
    const at = await newPartition(log);
    const header = { name: toBytes("h"), value: toBytes("x") };
    const beforeMs = Date.now();
    await log.append({
      ...at,
      records: [{ key: toBytes("k"), value: toBytes("é"), header }, { value: new Uint8Array() }],
    });
    const { batches, nextOffset } = await other.fetch(at, 0, NEVER);
    const text = (bytes) => bytes && toText(bytes);
    assert.deepEqual(
      recordsOf(batches, 0).map((r) => [r.offset, text(r.key()), text(r.value()), text(r.header(header.name))])
        .toArray(),
      [[0, "k", "é", "x"], [1, undefined, "", undefined]],
    );
    assert.equal(nextOffset, 2);
    assert(
      batches[0].hasAppendTime && batches[0].maxTimestampMs >= beforeMs && batches[0].maxTimestampMs <= Date.now(),
    );
    assert.deepEqual(textsIn((await other.fetch(at, 1, NEVER)).batches, 1), [""]);
  },

  async "concurrent and large appends keep their order"(log, other) {
    const at = await newPartition(log);
    const values = Array.from({ length: 60 }, (_, index) => `${index}:${"x".repeat(100_000)}`);
    await log.append({ ...at, records: records(...values.slice(0, 30)) });
    await Promise.all(values.slice(30).map((value) => log.append({ ...at, records: records(value) })));
    assert.deepEqual(await readTopic(other, at.topic), values);
  },

  async "a fetch waits for another client's write, and can be called off"(log, other) {
    const [at, silent] = [await newPartition(log), await newPartition(log)];
    const stop = new AbortController();
    const calledOff = assert.rejects(log.fetch(silent, 0, stop.signal), /enough/);
    const waiting = [log.fetch(at, 0, NEVER), log.fetch(at, 0, NEVER)];
    await log.offsetOf(at, "end");
    await other.append({ ...at, records: records("a") });
    for (const fetched of await Promise.all(waiting)) assert.deepEqual(textsIn(fetched.batches), ["a"]);
    stop.abort(new Error("enough"));
    await calledOff;
  },

  async "trimming moves the start, and reading outside the log is an error"(log) {
    const at = await newPartition(log, "internal");
    await log.append({ ...at, records: records("a", "b", "c") });
    await log.trim(at, 2);
    await log.trim(at, 1);
    assert.deepEqual([await log.offsetOf(at, "start"), await log.offsetOf(at, "end")], [2, 3]);
    assert.deepEqual(await readTopic(log, at.topic), ["c"]);
    await assert.rejects(log.fetch(at, 1, NEVER), OffsetOutOfRangeError);
    await assert.rejects(log.fetch(at, 9, NEVER), OffsetOutOfRangeError);
  },

  async "an offset is found by time"(log) {
    const at = await newPartition(log);
    await log.append({ ...at, records: records("a", "b") });
    const timeMs = Date.now() + 1;
    await eventually(() => assert(Date.now() > timeMs));
    assert.equal(await log.offsetOf(at, { timeMs }), 2);
    await log.append({ ...at, records: records("c") });
    assert.deepEqual([await log.offsetOf(at, { timeMs: 0 }), await log.offsetOf(at, { timeMs })], [0, 2]);
  },

  async "a writer commits to several partitions, until another fences it"(log, other) {
    const [a, b] = [await newPartition(log, "internal", 2), await newPartition(log, "result")];
    const id = uniqueName("writer");
    const writes = (label) => [a, { ...a, partition: 1 }, b].map((at) => ({ ...at, records: records(label) }));
    const first = await log.fence(id);
    for (const label of ["1", "2", "3"]) await first.commit(writes(label));
    const second = await other.fence(id);
    await assert.rejects(first.commit(writes("zombie")), FencedError);
    await second.commit(writes("4"));
    await eventually(async () => {
      assert.deepEqual(await readTopic(log, b.topic), ["1", "2", "3", "4"]);
      assert.deepEqual(await readTopic(log, a.topic), ["1", "2", "3", "4", "1", "2", "3", "4"]);
    });
  },

  async "a reader's latest position is seen by others"(log, other) {
    const at = await newPartition(log);
    const reader = uniqueName("reader");
    assert.deepEqual(await other.positionsOf(reader), []);
    await log.publishPosition(reader, { ...at, offset: 1, note: "old" });
    await log.publishPosition(reader, { ...at, offset: 2, note: "new" });
    assert.deepEqual((await other.positionsOf(reader)).map((position) => ({ ...position })), [{
      ...at,
      offset: 2,
      note: "new",
    }]);
  },

  async "the first value pinned in a catalog stands"(log, other) {
    const topic = uniqueName("catalog");
    const catalogs = await Promise.all([log, other].map((client) => Catalog.open(client, topic, NEVER)));
    const [a, b] = await Promise.all(catalogs.map((catalog, index) => catalog.pin("count", index)));
    assert.equal(a, b);
    assert.equal(await (await Catalog.open(log, topic, NEVER)).pin("count", 9), a);
  },

  async "a group shares out tasks, and takes them back from a member that leaves"(log, other) {
    const group = uniqueName("group");
    const tasks = ["a/0", "a/1", "b/0", "b/1"];
    const members = [log.join(group), other.join(group)];
    await using state = polling(members, [tasks, tasks]);
    await eventually(() => {
      assert.deepEqual(state.assigned.flat().sort(), tasks);
      assert.deepEqual(state.assigned[0].map((task) => task[0]), ["a", "b"]);
    });
    await state.silence(1);
    await members[1].leave();
    await eventually(() => assert.deepEqual(state.assigned[0], tasks));
  },

  async "a preempting member gets its tasks, until its session times out"(log, other) {
    const group = uniqueName("group");
    const tasks = ["a/0", "a/1", "b/0"];
    await using state = polling([log.join(group), other.join(group, { preempt: true })], [tasks, ["a/0", "a/1"]]);
    await eventually(() => assert.deepEqual(state.assigned, [["b/0"], ["a/0", "a/1"]]));
    await state.silence(1);
    await eventually(() => assert.deepEqual(state.assigned[0], tasks));
  },
};
