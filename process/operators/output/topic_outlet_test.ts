import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { recordsOf } from "../../../log/mod.ts";
import { draftsOf, readBatches, sealBatch } from "../../../log/records/batch.ts";
import { pipeline, source, timestamp, topic, z } from "../../../mod.ts";
import { toBytes } from "../../../support/text.ts";
import { Decoder } from "../../decode/decoder.ts";
import { EventList } from "../../decode/event_list.ts";
import { planOf } from "../../plan/plan.ts";
import { Outbox } from "./outbox.ts";
import { TopicOutlet } from "./topic_outlet.ts";

const schema = z.object({
  text: z.string().nullish(),
  number: z.number().nullish(),
  any: z.unknown().optional(),
  at: timestamp(),
});
const events = source("s", { schema, time: "at", lateness: "0s" });

test("records are byte for byte what JSON.stringify gives, with their keys, in batches that a broker takes", () => {
  const text = fc.oneof(fc.string({ unit: "binary" }), fc.string(), fc.constantFrom("\ud800", "x".repeat(60_000)));
  const number = fc.oneof(
    fc.integer(),
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.constantFrom(0, 9, 10, 2 ** 31),
  );
  const at = fc.date({ min: new Date("0001-01-01"), max: new Date("9999-12-31"), noInvalidDate: true });
  const event = fc.record(
    { text: fc.option(text), number: fc.option(number), any: fc.jsonValue({ maxDepth: 2 }), at },
    { requiredKeys: ["at"] },
  );
  fc.assert(
    fc.property(
      fc.array(event, { minLength: 1, maxLength: 100, size: "max" }),
      fc.constantFrom("text", "number", "at"),
      (given, key) => {
        const list = new EventList();
        for (const bytes of given.map((one) => toBytes(JSON.stringify(one)))) list.add(bytes, 0, bytes.length, NaN);
        const outbox = new Outbox();
        const [plan] = planOf(pipeline("p", [events.to(topic("out", { key }))])).topics;
        const outlet = new TopicOutlet(plan, { outbox, topic: { name: "out", partitions: 1 }, taskPartition: 0 });
        outlet.add(outlet.prepare(Decoder.for(events.node).decode(list, new Map()), assert.fail));
        outlet.flush();
        const drafts = draftsOf(outbox.take()[0]);
        const batches = drafts.flatMap((draft) => readBatches(sealBatch(draft, { timeMs: 0, storedAtOffset: 0 })));
        const rows = given.map(({ text = null, number = null, any = null, at }) => ({
          text,
          number,
          any,
          at: at.toISOString(),
        }));
        assert.deepEqual(
          recordsOf(batches, 0).map((record) => [record.key(), record.value()]).toArray(),
          rows.map((row) => [toBytes(String(row[key])), toBytes(JSON.stringify(row))]),
        );
        assert(drafts.every(({ bytes }) => bytes.length <= 512 * 1024));
      },
    ),
    { numRuns: 100 },
  );
});
