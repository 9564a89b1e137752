/** The collector as a real process that strangers can reach. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
// deno-lint-ignore no-import-prefix -- what deno.json lists, every user downloads
import { Validator } from "npm:@seriousme/openapi-schema-validator@2";
import { z } from "zod";
import { PROJECT_DIR } from "../../runtime/system/paths.ts";
import { concatBytes, toBytes, toText } from "../../support/text.ts";
import { eventually } from "../support/eventually.ts";
import { logOf, readJsonTopic } from "../support/logs.ts";
import { KAFKA_URL, testWith, uniqueName } from "../support/needs.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";

/** Sends a request's head and the first of its body. `finish` sends more, and gives the answer. */
async function beginPost(sandbox, lengthBytes, first) {
  const connection = await Deno.connect({ hostname: "127.0.0.1", port: Number(sandbox.settings.TIDEMARK_PORT) });
  const read = async () => {
    const buffer = new Uint8Array(4096);
    return toText(buffer.subarray(0, await connection.read(buffer)));
  };
  await connection.write(
    toBytes(`POST /v1/events/web_traffic HTTP/1.1\r\nhost: a\r\ncontent-length: ${lengthBytes}\r\n\r\n${first}`),
  );
  return async (rest = "") => {
    using _ = connection;
    if (rest) await connection.write(toBytes(rest));
    let answer = await read();
    if (!answer.endsWith("}\n")) answer += await read();
    return answer;
  };
}

test("a bomb, a huge body and a slow one are refused by name, in bounded memory", async () => {
  await using sandbox = new Sandbox({ TIDEMARK_BODY_TIMEOUT: "500ms" });
  const ingest = await sandbox.spawn(["ingest"]).ready();
  const bomb = concatBytes(Array(16).fill(gzipSync(new Uint8Array(64 * 1024 * 1024))));
  for (let round = 0; round < 3; round++) {
    const response = await fetch(`${sandbox.url}/v1/events/web_traffic`, {
      method: "POST",
      body: bomb,
      headers: { "content-encoding": "gzip" },
    });
    assert.match(`${response.status} ${await response.text()}`, /^413 .*64 MiB/);
  }
  assert.match(await (await beginPost(sandbox, 1e12, "{"))(), /^HTTP\/1.1 413 .*16 MiB/s);
  for (const length of [100, 1e6]) {
    assert.match(await (await beginPost(sandbox, length, "{"))(), /^HTTP\/1.1 400 .*limit of 500ms/s);
  }
  const peakKib = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${ingest.child.pid}/status`, "utf8"))[1]);
  assert(peakKib < 500 * 1024, `${peakKib} KiB`);
  assert.equal((await sandbox.post({ url: "/" })).status, 200);
});

test("on SIGTERM it finishes the request that it has begun", async () => {
  await using sandbox = new Sandbox();
  const ingest = await sandbox.spawn(["ingest"]).ready();
  const finish = await beginPost(sandbox, 11, '{"url"');
  await sandbox.post({ url: "/first" });
  ingest.signal("SIGTERM");
  await eventually(async () => assert.match(await (await fetch(`${sandbox.url}/readyz`)).text(), /stopping/));
  assert.match(await finish(':"/"}'), /^HTTP\/1.1 200/);
  assert.equal((await ingest.ended).code, 0);
  await using log = await logOf(sandbox);
  assert.deepEqual(await readJsonTopic(log, "web_traffic_topic"), [{ url: "/first" }, { url: "/" }]);
});

test("no stage listens beyond loopback without a token, and no secret is shown", async () => {
  await using sandbox = new Sandbox();
  for (const stage of ["start", "ingest", "process", "sink"]) {
    const { code, stderr } = await sandbox.run([stage, "--host", "0.0.0.0"]);
    assert(code === 1 && /Will not listen on 0.0.0.0 with no token.*--allow-anonymous/.test(stderr), stderr);
  }
  const start = await sandbox.start([], { TIDEMARK_TOKEN: "hunter2, hunter3" });
  const send = (token, ...flags) =>
    sandbox.run(["send", "web_traffic", "-", ...flags], { TIDEMARK_TOKEN: token }, '{"url": "/"}');
  const runs = [
    await send("hunter3"),
    await send("hunter4"),
    await send("hunter 5"),
    await send("", "--url", "ftp://a:hunter6@b"),
  ];
  assert.deepEqual(runs.map(({ code }) => code), [0, 1, 1, 1]);
  assert.match(runs[1].stderr, /answers 401.*TIDEMARK_TOKEN/);
  for (const { stderr } of [start, ...runs]) assert.doesNotMatch(stderr, /hunter/);
});

testWith(
  ["kafka"],
  "on Kafka it needs the network and the environment alone, and loads no sink and no geolocation",
  async () => {
    await using sandbox = new Sandbox({ KAFKA_URL, KAFKA_TOPIC: uniqueName("hits") });
    const flags = [
      "--no-prompt",
      "--allow-net",
      "--allow-env",
      "--coverage=loaded",
      `--config=${PROJECT_DIR}/deno.json`,
    ];
    const ingest = await sandbox.spawnProgram(Deno.execPath(), [
      "run",
      ...flags,
      `${PROJECT_DIR}/scripts/main.ts`,
      "ingest",
    ]).ready();
    assert.equal((await sandbox.post({ url: "/" })).status, 200);
    assert.equal((await ingest.stop()).code, 0);
    const dir = join(sandbox.dir, "loaded");
    const loaded = readdirSync(dir).filter((name) => name.endsWith(".json")).map((name) =>
      JSON.parse(readFileSync(join(dir, name))).url
    );
    assert(loaded.some((url) => url.endsWith("kafka_log.ts")));
    assert.deepEqual(loaded.filter((url) => /\/(sinks|geo|embedded|embedded_postgres)\//.test(url)), []);
  },
);

test("the OpenAPI document is valid, fits real events, and tells `send` how to read a CSV file", async () => {
  await using sandbox = new Sandbox();
  const [, module] = writeReadingsModule(sandbox, "own");
  await sandbox.spawn(["ingest", "--pipelines", `web_traffic,velib,sensors,attribution,${module}`]).ready();
  const document = await (await fetch(`${sandbox.url}/openapi.json`)).json();
  assert.deepEqual(await new Validator().validate(document), { valid: true });
  const { schemas } = document.components;
  assert.deepEqual([schemas.sensors.required, schemas.web_traffic.required], [["ts", "device_id"], ["url"]]);
  for (const source of ["web_traffic", "velib", "sensors", "clicks", "purchases"]) {
    const schema = z.fromJSONSchema(schemas[source]);
    for (const event of await sandbox.json(["generate", source, "--print", "--history", "1m", "--count", "50"])) {
      schema.parse(event);
    }
    assert(!schema.safeParse({}).success);
  }

  await sandbox.run(["send", "own", "-"], {}, "Device;Value;At\n007;1,5;21.03.2026\n");
  await using log = await logOf(sandbox);
  assert.deepEqual(await readJsonTopic(log, "own"), [{ device: "007", value: 1.5, at: "2026-03-21T00:00:00" }]);
});
