import assert from "node:assert/strict";
import { test } from "node:test";
import { MemoryLog } from "../../testing/memory_log.ts";
import { NEVER, records } from "../../tests/support/logs.ts";
import { readingsPipeline } from "../../tests/support/readings.ts";
import { WITHOUT_REGISTRY } from "../decode/framing.ts";
import { planOf } from "../plan/plan.ts";
import { SourceRereader } from "./source_rereader.ts";

test("it stops at a cut in the middle of a batch, where a full task commits, and goes on from there", async () => {
  const [log, at] = [new MemoryLog(1, Date.now), { topic: "readings", partition: 0 }];
  await log.ensureTopic({ name: at.topic });
  await log.append({ ...at, records: records(...[..."abcd"].map((device) => ({ device }))) });
  const deadRecords = { has: () => false, isNeedlessCopy: () => false };
  const [source] = planOf(readingsPipeline("readings")).sources;
  const reader = new SourceRereader(source, at, 0, deadRecords, WITHOUT_REGISTRY, () => true);
  const read = [];
  const recomputation = {
    tombstonesOf: () => ({}),
    addAll: (_, events) => read.push(events.map(({ device }) => device).join("")),
  };
  for (const endOffset of [3, 4]) while (await reader.readSome(log, endOffset, recomputation, NEVER));
  assert.deepEqual(read, ["abc", "d"]);
});
