import { planOf } from "../process/contract/plan.ts";
import assert from "node:assert/strict";
import { test } from "node:test";
import webTraffic from "../pipelines/web_traffic/pipeline.ts";
import { originalOf, readDeadLetter } from "../process/contract/dead_letter.ts";
import { systemClock } from "../support/clock.ts";
import { UnavailableError } from "../support/errors.ts";
import { Reporter } from "../support/reporter.ts";
import { toText } from "../support/text.ts";
import { createCollector } from "./collector.ts";

async function post(body, { path = "/v1/events/web_traffic", deliver = () => {}, ...init } = {}) {
  const stored = { events: [], letters: [] };
  const destination = {
    source: planOf(webTraffic).sources[0].node,
    async deliver({ events, deadLetters }) {
      await deliver();
      stored.events = events.map(({ value }) => toText(value));
      stored.letters = deadLetters.map(({ value }) => readDeadLetter(value));
    },
  };
  const reporter = new Reporter(() => {}, systemClock);
  const collector = createCollector({ destinations: [destination], clock: systemClock, reporter, isReady: () => true });
  const response = await collector(new Request(`http://127.0.0.1${path}`, { method: "POST", body, ...init }));
  return { status: response.status, headers: response.headers, answer: await response.json(), ...stored };
}

test("it takes one event, an array or JSON Lines, and stores each as sent, on one line", async () => {
  assert.deepEqual((await post('{\n"url": "/a",\n"headers":\n{"a": 1}\n}')).events, [
    '{"url": "/a","headers":{"a": 1}}',
  ]);
  for (const body of ['[{"url":"/a"}, {"url":"/b","x":1}]', '\ufeff{"url":"/a"}\r\n\r\n{"url":"/b","x":1}\r\n']) {
    const { status, answer, events } = await post(body);
    assert.deepEqual([status, answer], [200, { accepted: 2, rejected: 0, errors: [] }]);
    assert.deepEqual(events, ['{"url":"/a"}', '{"url":"/b","x":1}']);
  }
  for (const body of ["", "[]"]) assert.equal((await post(body)).status, 200);
});

test("a bad event is named and kept, and costs its neighbours nothing", async () => {
  const bad = [
    ['{"host":"a"}', /^url is required$/],
    ['{"url":', /^not JSON/],
    ['{"url":5}', /^url: expected string/],
    ['{"url":"/","event_time":"soon"}', /^event_time: expected an ISO 8601 time.*"soon"/],
    [`{"url":"/","event_time":${Date.now() + 2 * 86_400_000}}`, /more than a day ahead/],
    ["[1]", /expected a JSON object, got an array/],
    [`{"url":"${"x".repeat(300_000)}"}`, /256 KiB/],
  ];
  const { status, answer, events, letters } = await post(
    ['{"url":"/a"}', ...bad.map(([text]) => text), '{"url":"/b"}'].join("\n"),
  );
  assert.deepEqual([status, answer.accepted, answer.rejected, events.length], [200, 2, bad.length, 2]);
  bad.forEach(([text, reason], index) => {
    assert.equal(answer.errors[index].line, index + 2);
    assert.match(answer.errors[index].message, reason);
    assert.deepEqual([letters[index].text, letters[index].reason], [text, answer.errors[index].message]);
  });
  assert.deepEqual((await post('[{"url":"/a"},{}]')).answer.errors, [{ line: 2, message: "url is required" }]);
});

test("when every event is bad the answer is 400, and bytes that are no text are kept too", async () => {
  const { status, letters } = await post(Uint8Array.of(0x80, 0x81, 0x82));
  assert.deepEqual([status, originalOf(letters[0])], [400, Uint8Array.of(0x80, 0x81, 0x82)]);
});

test("when the log is down the answer is 503 with Retry-After", async () => {
  const { status, headers } = await post('{"url":"/"}', {
    deliver: () => Promise.reject(new UnavailableError("log", "down")),
  });
  assert.deepEqual([status, headers.get("retry-after")], [503, "1"]);
});

test("a request that cannot be taken says why", async () => {
  for (
    const [status, reason, body, options] of [
      [404, /no source "nope".*\/v1\/events\/web_traffic/, "{}", { path: "/v1/events/nope" }],
      [405, /Post events to/, undefined, { method: "GET" }],
      [413, /16 MiB/, new Uint8Array(17 * 1024 * 1024)],
      [413, /250000 events/, "x\n".repeat(300_000)],
      [415, /"br"/, "{}", { headers: { "content-encoding": "br" } }],
    ]
  ) {
    const response = await post(body, options);
    assert.deepEqual([response.status, response.events, response.letters], [status, [], []]);
    assert.match(response.answer.error, reason);
  }
});
