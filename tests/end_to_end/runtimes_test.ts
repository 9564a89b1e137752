/** The client, the middleware and the relay on each runtime, and beacons from a real browser. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { launchChromium } from "../support/browser.ts";
import { bundle, startWorker } from "../support/edge.ts";
import { eventually } from "../support/eventually.ts";
import { logOf, readJsonTopic } from "../support/logs.ts";
import { testWith } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";

const TOKEN = { TIDEMARK_TOKEN: "secret" };

async function storedHits(sandbox) {
  await using log = await logOf(sandbox);
  return await readJsonTopic(log, "web_traffic_topic");
}

const app = (collectorUrl) => `
  import { Hono } from "hono";
  import { createClient, recordRequests, withRecording } from "tidemark/client.ts";
  const client = createClient({ url: "${collectorUrl}", token: "secret", lingerMs: 200 });
  const hono = new Hono().use(recordRequests(client)).get("/hono", (context) => context.text("hello"));
  const plain = withRecording(client, () => new Response("hello"));
  const handle = (request, ...rest) => (request.url.includes("/hono") ? hono.fetch : plain)(request, ...rest);`;

const SERVERS = {
  Deno: async (sandbox, port) => {
    const script = await bundle(
      sandbox,
      `${app(sandbox.url)} Deno.serve({ hostname: "127.0.0.1", port: ${port} }, handle);`,
    );
    sandbox.spawnProgram(Deno.execPath(), ["run", "--allow-net", sandbox.write("app.js", script)]);
  },
  Node: async (sandbox, port) => {
    const serve = `import { createServer } from "node:http";
      createServer(async (incoming, outgoing) => {
        const request = new Request("http://" + incoming.headers.host + incoming.url, { headers: incoming.headers });
        outgoing.end(await (await handle(request, { incoming, outgoing })).text());
      }).listen(${port}, "127.0.0.1");`;
    sandbox.spawnProgram("node", [sandbox.write("app.mjs", await bundle(sandbox, app(sandbox.url) + serve))]);
  },
  workerd: async (sandbox, port) =>
    startWorker(await bundle(sandbox, `${app(sandbox.url)} export default { fetch: handle };`), { port }),
};

for (const [runtime, start] of Object.entries(SERVERS)) {
  testWith(
    runtime === "Node" ? ["node"] : [],
    `both middlewares record each request on ${runtime}, through an outage and with no secret`,
    async () => {
      await using sandbox = new Sandbox(TOKEN);
      const port = reservePort();
      await using _server = await start(sandbox, port);
      const headers = {
        cookie: "hunter2",
        authorization: "hunter2",
        referer: "https://a.example/",
        "user-agent": "tester",
      };
      const visit = async (path) =>
        assert.equal(await (await fetch(`http://127.0.0.1:${port}${path}`, { headers })).text(), "hello");
      const paths = Array.from({ length: 60 }, (_, index) => `/${index % 2 ? "hono" : "plain"}?n=${index}`);
      await eventually(() => visit(paths[0]));
      await Promise.all(paths.slice(1, 30).map(visit));
      await sandbox.spawn(["ingest"]).ready();
      for (const path of paths.slice(30)) await visit(path);

      await eventually(async () =>
        assert.deepEqual((await storedHits(sandbox)).map(({ url }) => url).sort(), paths.sort())
      );
      for (const { url: _, event_time, duration_ms, ...hit } of await storedHits(sandbox)) {
        assert.deepEqual(hit, {
          host: "127.0.0.1",
          ip: "127.0.0.1",
          method: "GET",
          referrer: "https://a.example/",
          user_agent: "tester",
          status: 200,
        });
        assert(Date.parse(event_time) > 0 && duration_ms >= 0);
      }
    },
  );
}

test("on workerd the relay validates, and passes events and their key upstream", async () => {
  await using sandbox = new Sandbox(TOKEN);
  await using relay = await startWorker(await bundle(sandbox, "deploy/relay_worker.ts"), {
    compatibilityFlags: ["nodejs_compat"],
    bindings: {
      TIDEMARK_UPSTREAM_URL: sandbox.url,
      TIDEMARK_UPSTREAM_TOKEN: "secret",
      TIDEMARK_TOKEN: "edge",
      TIDEMARK_BROWSER_ORIGINS: "https://shop.example",
      TIDEMARK_BROWSER_SOURCES: "web_traffic",
    },
  });
  const post = async (body, headers) => {
    const response = await fetch(`${relay.url}/v1/events/web_traffic`, { method: "POST", body, headers });
    return [response.status, await response.json()];
  };
  const events = jsonLines([
    { host: "no url" },
    ...Array.from({ length: 2000 }, () => ({ url: "/", referrer: "r".repeat(50) })),
  ]);
  const keyed = { authorization: "Bearer edge", "idempotency-key": "once" };
  assert.equal((await post(events, keyed))[0], 503);
  await sandbox.start(["--pipelines", "web_traffic"]);
  for (const [coding, pack] of [["gzip", gzipSync], ["zstd", zstdCompressSync]]) {
    assert.deepEqual(await post(pack(events), { ...keyed, "content-encoding": coding }), [200, {
      accepted: 2000,
      rejected: 1,
      errors: [{ line: 1, message: "url is required" }],
    }]);
  }
  assert.equal((await post(gzipSync(new Uint8Array(70e6)), { ...keyed, "content-encoding": "gzip" }))[0], 413);
  assert.equal((await post("{}", { authorization: "Bearer secret" }))[0], 401);
  await post('{"url": "/beacon", "ip": "6.6.6.6"}', {
    origin: "https://shop.example",
    "cf-connecting-ip": "81.2.69.142",
  });
  await sandbox.hasRows(
    "select country, sum(num_hits)::int as hits from web_traffic_by_location group by 1 order by 1",
    [
      { country: "", hits: 2000 },
      { country: "GB", hits: 1 },
    ],
  );
});

testWith(["chromium"], "a browser's beacons come from a listed origin, and from no other", async () => {
  await using site = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response("<p>", { headers: { "content-type": "text/html" } }),
  );
  const [listed, other] = ["localhost", "127.0.0.1"].map((host) => `http://${host}:${site.addr.port}`);
  await using sandbox = new Sandbox({
    ...TOKEN,
    TIDEMARK_BROWSER_ORIGINS: listed,
    TIDEMARK_BROWSER_SOURCES: "web_traffic",
  });
  await sandbox.spawn(["ingest"]).ready();
  await using browser = await launchChromium();
  const page = await browser.newPage({ userAgent: "Real Browser" });
  const url = `${sandbox.url}/v1/events/web_traffic`;

  await page.goto(other);
  await page.evaluate(
    (url) => fetch(url, { method: "POST", mode: "no-cors", body: '{"url": "/other"}' }).then(() => {}, () => {}),
    url,
  );
  await page.goto(listed);
  await page.evaluate((url) => {
    navigator.sendBeacon(url, '{"url": "/text"}');
    navigator.sendBeacon(url, new Blob(['{"url": "/with preflight"}'], { type: "application/json" }));
  }, url);
  await eventually(async () =>
    assert.deepEqual(
      (await storedHits(sandbox)).sort((a, b) => a.url.localeCompare(b.url)),
      ["/text", "/with preflight"].map((url) => ({
        url,
        ip: "127.0.0.1",
        user_agent: "Real Browser",
        host: "localhost",
      })),
    )
  );
});
