import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../../tests/support/eventually.ts";
import { createClient } from "./client.ts";
import { withRecording } from "./recording.ts";

const STORED = () => Response.json({ accepted: 1, rejected: 0, errors: [] });

function setUp(answer, options) {
  const [requests, errors] = [[], []];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const seen = { key: request.headers.get("idempotency-key"), lines: (await request.text()).split("\n") };
    return answer(requests.push(seen));
  });
  const url = `http://127.0.0.1:${server.addr.port}`;
  const client = createClient({ url, lingerMs: 3_600_000, onError: ({ message }) => errors.push(message), ...options });
  return { client, requests, errors, [Symbol.asyncDispose]: () => server.shutdown() };
}

test("events go in batches and in order, and a retry has the same key and body", async () => {
  await using setup = setUp((count) => count <= 2 ? new Response(null, { status: count === 1 ? 503 : 429 }) : STORED());
  const stored = Array.from({ length: 2500 }, (_, n) => setup.client.send({ n }));
  await setup.client.flush();
  const [first, second, ...rest] = setup.requests;
  assert.deepEqual([first, second], [rest[0], rest[0]]);
  assert.deepEqual([rest.map(({ lines }) => lines.length), new Set(rest.map(({ key }) => key)).size], [[
    1000,
    1000,
    500,
  ], 3]);
  assert.deepEqual(rest.flatMap(({ lines }) => lines), stored.map((_, n) => `{"n":${n}}`));
  assert((await Promise.all(stored)).every(Boolean));
});

test("a bigint is sent as a number with all of its digits", async () => {
  await using setup = setUp(STORED, { lingerMs: 1 });
  await setup.client.send({ id: 9007199254740993n });
  assert.deepEqual(setup.requests[0].lines, ['{"id":9007199254740993}']);
});

test("a lone event is sent unasked", async () => {
  await using setup = setUp(STORED, { lingerMs: 1 });
  assert.equal(await setup.client.send({}), true);
});

test("what cannot be queued, written or stored is counted and reported, and never thrown", async () => {
  const answers = [
    Response.json({ accepted: 1, rejected: 1, errors: [{ line: 2, message: "bad" }] }),
    new Response(null, { status: 401 }),
  ];
  await using setup = setUp((count) => answers[count - 1], { maxQueuedEvents: 2, token: "hunter2" });
  const { client } = setup;
  const outcomes = [{ toJSON: () => assert.fail("it is unwritable") }, {}, {}, {}].map(client.send);
  await client.flush();
  outcomes.push(client.send({}));
  await client.flush();
  assert.deepEqual([await Promise.all(outcomes), client.lost, setup.requests.length], [
    [false, true, false, false, false],
    4,
    2,
  ]);
  assert.match(setup.errors.join(), /^Tidemark has lost 1 .*unwritable\.$/);
});

test("a request is answered while the collector is not, and a handler's error is its own", async () => {
  const stall = Promise.withResolvers();
  await using setup = setUp(() => stall.promise, { lingerMs: 1 });
  const fail = () => assert.fail("no");
  const handle = (handler, options) =>
    withRecording(setup.client, handler, options)(new Request("http://a.example:8/b?c"), { waitUntil: fail });
  assert.equal((await handle(() => new Response(null, { status: 204 }), { addressOf: fail })).status, 204);
  await assert.rejects(handle(() => JSON.parse("{")), SyntaxError);
  await handle(() => new Response(), { skip: () => true });
  await eventually(() => assert.equal(setup.requests.length, 1));
  stall.resolve(STORED());
  await setup.client.flush();
  const hits = setup.requests.flatMap(({ lines }) => lines.map((line) => JSON.parse(line)));
  assert.deepEqual(hits.map(({ host, url, status }) => [host, url, status]), [["a.example", "/b?c", 204], [
    "a.example",
    "/b?c",
    500,
  ]]);
});
