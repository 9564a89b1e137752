import assert from "node:assert/strict";
import { test } from "node:test";
import { deflateRawSync, deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import snappy from "snappyjs";
import webTraffic from "../pipelines/web_traffic/pipeline.ts";
import { originalOf, readDeadLetter } from "../process/formats/dead_letter.ts";
import { planOf } from "../process/plan/plan.ts";
import { networkIn } from "../support/address.ts";
import { systemClock } from "../support/clock.ts";
import { UnavailableError } from "../support/errors.ts";
import { Reporter } from "../support/reporter.ts";
import { concatBytes, toBytes, toText } from "../support/text.ts";
import { clientAddressOf } from "./client_address.ts";
import { createCollector } from "./collector.ts";

async function post(body, { path = "/v1/events/web_traffic", deliver = () => {}, access, peer, ...init } = {}) {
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
  const collector = createCollector({
    destinations: [destination],
    access: { tokens: [], browserOrigins: [], browserSources: [], trust: { proxies: [] }, ...access },
    bodyTimeoutMs: 30_000,
    clock: systemClock,
    reporter,
    isReady: () => true,
  });
  const response = await collector(
    new Request(`http://127.0.0.1${path}`, { method: "POST", body, ...init }),
    () => peer,
  );
  return {
    status: response.status,
    headers: response.headers,
    answer: await response.json().catch(() => {}),
    ...stored,
  };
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

test("a body may be packed, in several frames too", async () => {
  const line = toBytes('{"url":"/"}\n');
  const block = snappy.compress(line);
  const twice = (bytes) => concatBytes([bytes, bytes]);
  const chunk = concatBytes([Uint8Array.of(0, block.length + 4, 0, 0, 0, 0, 0, 0), block]);
  for (
    const [coding, body] of [
      ["GZIP", twice(gzipSync(line))],
      ["deflate", deflateSync(twice(line))],
      ["deflate", deflateRawSync(twice(line))],
      ["zstd", twice(zstdCompressSync(line))],
      ["snappy", snappy.compress(twice(line))],
      ["snappy", concatBytes([Uint8Array.fromHex("ff060000734e61507059"), chunk, chunk])],
    ]
  ) assert.equal((await post(body, { headers: { "content-encoding": coding } })).answer.accepted, 2, coding);
});

test("a bomb is refused in every coding", async () => {
  const large = new Uint8Array(65 * 1024 * 1024);
  const bombs = {
    gzip: gzipSync(large),
    deflate: deflateSync(large),
    zstd: zstdCompressSync(large),
    snappy: Uint8Array.of(255, 255, 255, 255, 7),
  };
  for (const [coding, body] of Object.entries(bombs)) {
    const { status, answer } = await post(body, { headers: { "content-encoding": coding } });
    assert.deepEqual([status, answer.error], [413, "The body is over the limit of 64 MiB once unpacked."]);
  }
});

test("nesting has a limit, and __proto__ is a field like any other", async () => {
  const nested = (levels) => `{"url":"/","a":${"[".repeat(levels - 1)}${"]".repeat(levels - 1)}}`;
  const { answer } = await post([32, 33, 100_000].map(nested).join("\n"));
  assert.deepEqual(
    answer.errors,
    [2, 3].map((line) => ({ line, message: "the event is nested over the limit of 32 levels" })),
  );
  const { events } = await post('{"__proto__":{"url":"/a"}}\n{"url":"/b","referer":"r","__proto__":{"polluted":1}}');
  assert.deepEqual([events, {}.polluted], [
    ['{"url":"/b","referer":"r","__proto__":{"polluted":1},"referrer":"r"}'],
    undefined,
  ]);
});

test("any of the tokens opens every route, and the health checks need none", async () => {
  const access = { tokens: ["old", "new"] };
  const statusOf = async (authorization, path, method = "GET") =>
    (await post(undefined, { access, path, method, headers: authorization ? { authorization } : {} })).status;
  for (
    const [path, method, status] of [["/v1/events/web_traffic", "POST", 200], ["/v1/events/x", "POST", 404], [
      "/openapi.json",
      "GET",
      200,
    ], ["/", "GET", 404]]
  ) {
    for (const good of ["Bearer old", "bearer new", `Basic ${btoa("anyone:new")}`]) {
      assert.equal(await statusOf(good, path, method), status);
    }
    for (
      const bad of [undefined, "Bearer", "Bearer ne", "Bearer newnew", "Bearer old,new", "new", `Basic ${btoa("new")}`]
    ) {
      assert.equal(await statusOf(bad, path, method), 401, `${bad} at ${path}`);
    }
  }
  assert.deepEqual([await statusOf(undefined, "/healthz"), await statusOf(undefined, "/readyz")], [200, 200]);
});

test("a listed page needs no token, and cannot say who it is", async () => {
  const access = { tokens: ["t"], browserOrigins: ["https://shop.example"], browserSources: ["web_traffic"] };
  const from = (origin, options, body = '{"url":"/","ip":"6.6.6.6","user_agent":"lie"}') =>
    post(body, {
      access,
      peer: "::ffff:81.2.69.142",
      headers: { origin, "user-agent": "Firefox", "x-forwarded-for": "6.6.6.6" },
      ...options,
    });
  const { events, headers } = await from("https://shop.example");
  assert.deepEqual(events.map(JSON.parse), [{
    url: "/",
    ip: "81.2.69.142",
    user_agent: "Firefox",
    host: "shop.example",
  }]);
  assert.equal(headers.get("access-control-allow-origin"), "https://shop.example");
  const refused = await Promise.all([
    from("https://shop.example.evil.example"),
    from("null"),
    from("https://shop.example", { access: { ...access, browserSources: ["other"] } }),
    from("https://other.example", { access: { ...access, tokens: [] } }),
    from("https://shop.example", {}, " ".repeat(70_000)),
  ]);
  assert.deepEqual(refused.map(({ status }) => status), [403, 403, 403, 403, 413]);
});

test("forwarded addresses count behind trusted proxies only, from the right", () => {
  const proxies = ["10.0.0.0/8", "::1"].map(networkIn);
  for (
    const [peer, headers, expected, header] of [
      ["1.1.1.1", { "x-forwarded-for": "6.6.6.6" }, "1.1.1.1"],
      ["10.0.0.1", { "x-forwarded-for": "6.6.6.6, 1.1.1.1:443, 10.0.0.2" }, "1.1.1.1"],
      ["10.0.0.1", { "x-forwarded-for": "6.6.6.6, unknown" }, ""],
      ["10.0.0.1", {}, "10.0.0.1"],
      ["::1", { forwarded: 'for=6.6.6.6, proto=https;For="[2a01::1]:80";by=10.0.0.3, for=10.0.0.2' }, "2a01::1"],
      ["10.0.0.1", { "x-forwarded-for": "6.6.6.6", "cf-connecting-ip": "1.1.1.1" }, "1.1.1.1", "CF-Connecting-IP"],
      ["2.2.2.2", { "cf-connecting-ip": "6.6.6.6" }, "2.2.2.2", "CF-Connecting-IP"],
    ]
  ) assert.equal(clientAddressOf(new Headers(headers), peer, { proxies, header }), expected);
});

test("while the log is stalled it holds a bounded amount, and takes requests again afterwards", async () => {
  const stall = Promise.withResolvers();
  const collector = createCollector({
    destinations: [{ source: planOf(webTraffic).sources[0].node, deliver: () => stall.promise }],
    access: { tokens: [], browserOrigins: [], browserSources: [] },
    bodyTimeoutMs: 30_000,
    clock: systemClock,
  });
  const body = `{"url":"${"x".repeat(200_000)}"}\n`.repeat(40);
  const send = () => collector(new Request("http://127.0.0.1/v1/events/web_traffic", { method: "POST", body }));
  const requests = Array.from({ length: 30 }, send);
  const first = await Promise.race(requests);
  assert.deepEqual([first.status, first.headers.get("retry-after")], [429, "1"]);
  stall.resolve();
  const held = (await Promise.all(requests)).filter(({ status }) => status === 200).length;
  assert(held > 0 && held * body.length < 128 * 1024 * 1024, `${held} were held`);
  assert.equal((await send()).status, 200);
});
