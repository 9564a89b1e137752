import assert from "node:assert/strict";
import { test } from "node:test";
import { Reporter } from "../../support/reporter.ts";
import { toText } from "../../support/text.ts";
import { eventually } from "../../tests/support/eventually.ts";
import { serveFeeds, statusFeed, velibStation } from "../../tests/support/feed_server.ts";
import { runPoller } from "./poller.ts";

const START_SECONDS = 1_800_000_000;
const STATUS = "/station_status.json";
const feedAt = (minute) =>
  Response.json(statusFeed(START_SECONDS + minute * 60, [velibStation(1, 1, 0), velibStation(2, 0, 1)]));

/** A poller whose clock moves only when the test says so. */
function startPoller(url, { post, ...options } = {}) {
  const timers = new Set();
  const stop = new AbortController();
  const poller = { elapsedMs: 0, lines: [], posted: [] };
  const clock = {
    nowMs: () => START_SECONDS * 1000 + poller.elapsedMs,
    monotonicMs: () => poller.elapsedMs,
    setTimer(delayMs, callback) {
      const timer = { dueMs: poller.elapsedMs + delayMs, delayMs, callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
  };
  const client = {
    async post(events) {
      await post?.();
      poller.posted.push(events.map((event) => JSON.parse(toText(event))));
      return { accepted: events.length, rejected: 0, errors: [] };
    },
  };
  const runtime = { clock, reporter: new Reporter((line) => poller.lines.push(line), clock), signal: stop.signal };
  const running = runPoller(
    { feed: new URL(url), everyMs: 60_000, timeoutMs: 9999, client, ...options },
    runtime,
    () => {},
  );
  const findTimer = (isWanted) => eventually(() => [...timers].find(isWanted) ?? assert.fail("no such timer"));
  const fire = (timer) => (poller.elapsedMs = timer.dueMs, timer.callback(), timer);
  const findPause = () => findTimer(({ delayMs }) => delayMs !== 9999 && delayMs < 3_600_000);
  return Object.assign(poller, {
    findPause,
    /** Waits until the poller pauses, and ends that pause. */
    next: async () => fire(await findPause()),
    timeOut: async () => fire(await findTimer(({ delayMs }) => delayMs === 9999)),
    [Symbol.asyncDispose]: () => (stop.abort(), running),
  });
}

test("ticks stay on their grid however long a poll takes, and an overrun tick is skipped", async () => {
  const durationsMs = [7000, 59_000, 130_000, 1];
  using server = serveFeeds((path, earlier) => {
    if (path !== STATUS) return;
    poller.elapsedMs += durationsMs[earlier] ?? 0;
    return feedAt(earlier);
  });
  await using poller = startPoller(server.url + STATUS);
  const ticks = [];
  for (const _ of durationsMs) ticks.push((await poller.next()).dueMs);
  assert.deepEqual(ticks, [60_000, 120_000, 300_000, 360_000]);
  assert.match(server.requests[0].headers.get("user-agent"), /^Tidemark/);
});

test("a bad answer is reported, posts nothing, and is backed off from", async () => {
  const answers = [
    [() => new Response("<!DOCTYPE html><h1>Maintenance</h1>"), /an HTML page/],
    [() => new Response('{"data":{"stations":[{"station_id":1,'), /cut short/],
    [() => Response.json(statusFeed(START_SECONDS, [])), /lists no stations/],
    [() => new Response("", { status: 500 }), /answers 500/],
    [
      () => new Response("", { status: 429, headers: { "retry-after": "1800" } }),
      /answers 429; trying again in 1800 s/,
    ],
  ];
  using server = serveFeeds((path, earlier) => path === STATUS ? answers[earlier]?.[0]() ?? feedAt(0) : undefined);
  await using poller = startPoller(`${server.url}${STATUS}?key=secret`);
  const waitsMs = [];
  for (const [index, [, complaint]] of answers.entries()) {
    waitsMs.push((await poller.next()).delayMs);
    assert.match(poller.lines[index], complaint);
  }
  assert.deepEqual(poller.posted, []);
  [60_000, 120_000, 240_000, 300_000].forEach((usualMs, index) => {
    assert(waitsMs[index] !== usualMs && Math.abs(waitsMs[index] / usualMs - 1) <= 0.25, String(waitsMs));
  });
  assert.equal(waitsMs[4], 1_800_000);
  await eventually(() => assert.equal(poller.posted.length, 1));
  assert.doesNotMatch(poller.lines.join(), /secret/);
});

test("a body that never ends times out", async () => {
  using server = serveFeeds(() =>
    new Response(new ReadableStream({ start: (body) => body.enqueue(Uint8Array.of(123)) }))
  );
  await using poller = startPoller(server.url + STATUS);
  await eventually(() => assert.equal(server.requests.length, 1));
  await poller.timeOut();
  await eventually(() => assert.match(poller.lines.join(), /timed out/));
});

test("an ETag is sent back, and a feed that stands still is posted once and reported as stale", async () => {
  using server = serveFeeds((path, _, { headers }) => {
    if (path !== STATUS) return;
    if (headers.get("if-none-match") === '"v1"') return new Response(null, { status: 304 });
    return new Response(feedAt(0).body, { headers: { etag: '"v1"' } });
  });
  await using poller = startPoller(server.url + STATUS, { stations: ["02", "404"] });
  for (let poll = 0; poll < 8; poll++) await poller.next();
  assert.deepEqual(
    server.requests.filter(({ path }) => path === STATUS).slice(0, 3).map(({ headers }) =>
      headers.get("if-none-match")
    ),
    [null, '"v1"', '"v1"'],
  );
  assert.deepEqual(poller.posted.map((events) => events.map((event) => event.stationCode)), [["2"]]);
  assert.deepEqual(poller.lines.map((line) => /has no station 404|is stale/.exec(line)?.[0]), [
    "has no station 404",
    "is stale",
  ]);
});

test("while the collector is down polling goes on, and the newest polls wait", async () => {
  const collectorUp = Promise.withResolvers();
  using server = serveFeeds((path, earlier) => path === STATUS ? feedAt(earlier) : undefined);
  await using poller = startPoller(server.url + STATUS, { post: () => collectorUp.promise });
  for (let poll = 0; poll < 125; poll++) await poller.next();
  await poller.findPause();
  collectorUp.resolve();
  const minutes = () => poller.posted.map(([event]) => (Date.parse(event.polled_at) / 1000 - START_SECONDS) / 60);
  await eventually(() => assert.deepEqual(minutes(), [0, ...Array.from({ length: 120 }, (_, index) => index + 6)]));
  assert.match(poller.lines.join(), /full: dropping the oldest/);
});

test("names are looked for beside the status feed, however it is spelled, and asked for once", async () => {
  const information = () =>
    Response.json({ data: { stations: [1, 2].map((code) => ({ ...velibStation(code, 0, 0), name: "Gare" })) } });
  for (
    const [status, beside] of [[STATUS, "/station_information.json"], ["/station-status/", "/station-information/"], [
      "/stationStatus",
      "/stationInformation",
    ]]
  ) {
    using server = serveFeeds((path, earlier) =>
      path === status ? feedAt(earlier) : path === beside ? information() : undefined
    );
    await using poller = startPoller(server.url + status);
    await poller.next();
    await eventually(() => assert.deepEqual(poller.posted.map(([event]) => event.name), ["Gare", "Gare"]));
    assert.deepEqual(server.requests.map(({ path }) => path), [status, beside, status]);
  }
});
