import assert from "node:assert/strict";
import { test } from "node:test";
import { readEvent } from "../../process/decode/event.ts";
import { planOf } from "../../process/plan/plan.ts";
import { concatBytes, toBytes } from "../../support/text.ts";
import pipeline from "./pipeline.ts";

const RECEIPT_MS = Date.UTC(2026, 0, 1);
const [{ node: source }] = planOf(pipeline).sources;
const read = (event) => readEvent(source, toBytes(JSON.stringify(event)), RECEIPT_MS);

test("what is missing, null or a dash is empty, and a missing time is that of receipt", () => {
  const empty = { url: "/", referrer: "", user_agent: "", host: "", ip: "", headers: "", event_time: RECEIPT_MS };
  assert.deepEqual(read({ url: "/" }), empty);
  assert.deepEqual(
    read({ url: "/", referrer: "-", host: "-", user_agent: null, ip: 7, headers: null, event_time: null }),
    empty,
  );
});

test("the host is lower-cased, and headers are text or an object", () => {
  const { host, referrer, headers } = read({
    url: "/",
    host: "WWW.Example.COM",
    referrer: "http://A/",
    headers: { a: "b" },
  });
  assert.deepEqual([host, referrer, headers], ["www.example.com", "http://A/", '{"a":"b"}']);
  assert.equal(read({ url: "/", headers: "Accept: */*" }).headers, "Accept: */*");
});

test("an event may be up to a day ahead of its receipt", () => {
  assert.equal(read({ url: "/", event_time: RECEIPT_MS + 86_400_000 }).event_time, RECEIPT_MS + 86_400_000);
  assert.match(read({ url: "/", event_time: RECEIPT_MS + 86_400_001 }).reason, /more than a day ahead/);
});

test("the size limit holds for an event as it is read", () => {
  const withReferrer = (byte) =>
    concatBytes([toBytes('{"url":"/","referrer":"'), new Uint8Array(200_000).fill(byte), toBytes('"}')]);
  assert.equal(readEvent(source, withReferrer(0x61), RECEIPT_MS).referrer.length, 200_000);
  assert.match(readEvent(source, withReferrer(0xff), RECEIPT_MS).reason, /256 KiB/);
});
