import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { toBytes } from "../../support/text.ts";
import { readFile } from "../../tests/support/files.ts";

const HIT = '1.2.3.4 - - [17/May/2015:10:05:03 +0000] "GET /é HTTP/1.1" 200 5 "-" "curl"';

const read = (input, chunkBytes) => readFile(input, { chunkBytes, isSplitOnly: true });

test("objects are found in JSON Lines, arrays and indented text, wherever chunks end", async () => {
  const objects = fc.array(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 3 })), { maxLength: 5 });
  const layouts = fc.constantFrom(
    (events) => events.map((event) => JSON.stringify(event)).join("\n"),
    (events) => events.map((event) => JSON.stringify(event, null, 2)).join("\r\n\r\n"),
    (events) => JSON.stringify(events),
    (events) => JSON.stringify(events, null, "\t"),
    (events) => JSON.stringify(events, null, 1).replace(/^ +/gm, ""),
  );
  await fc.assert(
    fc.asyncProperty(objects, layouts, fc.integer({ min: 1, max: 200 }), async (events, layout, chunkBytes) => {
      const found = await read(layout(events), chunkBytes);
      assert.equal(JSON.stringify(found.map(({ text }) => JSON.parse(text))), JSON.stringify(events));
    }),
    { numRuns: 500 },
  );
});

test("a line that is cut anywhere costs no other line", async () => {
  const whole = '{"a":[1,{"b":"x\\"y"}],"c":{"d":null}}';
  for (let length = 1; length < whole.length; length++) {
    const cut = whole.slice(0, length);
    const texts = [cut, whole, "plain text", cut, cut, whole];
    assert.deepEqual(await read(texts.join("\n")), texts.map((text, index) => ({ line: index + 1, text })));
  }
});

test("an array goes on after a bad element, and says when it is cut short", async () => {
  assert.deepEqual(
    (await read('[{"a":1}, oops, "x,y", {"b":}, [2], {"c":3},')).map(({ text, problem }) => text ?? problem),
    [
      '{"a":1}',
      "oops",
      '"x,y"',
      '{"b":}',
      "[2]",
      '{"c":3}',
      "the array is cut short: it has no closing ]",
    ],
  );
});

test("an endless event is reported, and the next one is read", async () => {
  for (const [long, next] of [[`{"a":"${"x".repeat(3e6)}"}`, "{}"], [`${HIT}${"x".repeat(3e6)}`, HIT]]) {
    const [first, second] = await read(`${long}\n${next}`);
    assert.deepEqual([first, second.line, second.problem], [
      { line: 1, problem: "the event is over the limit of 256 KiB" },
      2,
      undefined,
    ]);
  }
});

test("a mark, UTF-16, other line ends and gzip change nothing", async () => {
  for (const text of [`${HIT}\n\n${HIT}\n`, '{"url":"/é"}\n\n{"url":"/b"}\n']) {
    const utf16 = Buffer.from(`\ufeff${text}`, "utf16le");
    const halves = Buffer.concat([gzipSync(text.slice(0, 9)), gzipSync(text.slice(9))]);
    const variants = [
      `\ufeff${text}`,
      text.replaceAll("\n", "\r\n"),
      text.replaceAll("\n", "\r"),
      utf16,
      utf16.subarray(2),
      Buffer.from(utf16).swap16(),
      halves,
    ];
    for (const variant of variants) assert.deepEqual(await read(variant, 5), await read(text));
  }
});

test("the format is told by most lines, not by the first", async () => {
  assert.deepEqual((await read(`{ broken\n${HIT}\n${HIT}`)).map(({ problem }) => !problem), [false, true, true]);
  assert.equal((await read(`[::1]${HIT.slice(7)}`))[0].problem, undefined);
});

test("any bytes give records", async () => {
  const noise = fc.string({ unit: fc.constantFrom(...'{}[]",:\\\n a1', HIT), maxLength: 200 }).map(toBytes);
  const notGzip = fc.uint8Array().filter((bytes) => bytes[0] !== 0x1f);
  await fc.assert(
    fc.asyncProperty(fc.oneof(noise, notGzip), async (bytes) => {
      const lines = (await read(bytes, 7)).map(({ line }) => line);
      assert.deepEqual(lines, lines.toSorted((a, b) => a - b));
    }),
    { numRuns: 1000 },
  );
});

test("saved feeds give an event a station, and a failed poll among them costs no other", async () => {
  const feed = (time, ...ids) => ({
    meta: {},
    data: { stations: ids.map((station_id) => ({ station_id })) },
    last_updated: time,
  });
  const feeds = [{ error: "busy" }, feed(60, 1, 2), feed(120), feed(0, 3)];
  for (const text of [feeds.map((one) => JSON.stringify(one)).join("\n"), JSON.stringify(feeds, null, 2)]) {
    assert.deepEqual((await read(text)).map(({ text, problem }) => text ?? problem), [
      "the feed cannot be used, as it is not GBFS: it has no data object",
      '{"station_id":1,"polled_at":"1970-01-01T00:01:00.000Z"}',
      '{"station_id":2,"polled_at":"1970-01-01T00:01:00.000Z"}',
      "the feed cannot be used, as it lists no stations",
      '{"station_id":3}',
    ]);
  }
});
