import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/eventually.ts";
import { logOf, readJsonTopic } from "../support/logs.ts";
import { testOnBothLogs } from "../support/needs.ts";
import { StandalonePostgres } from "../support/postgres.ts";
import { jsonLines, Sandbox } from "../support/sandbox.ts";
import { APACHE_LOG, expectedWebRows, SELECT_2015, totalOf } from "../support/web_case.ts";

const topicOf = (settings) => settings.KAFKA_TOPIC ?? "web_traffic_topic";

testOnBothLogs(
  ["shared"],
  "a real log arrives as the right rows, which close but for the last window",
  async (settings) => {
    await using sandbox = new Sandbox({ ...settings, TIDEMARK_QUIET_PERIOD: "1s" });
    const start = await sandbox.start();
    const sent = await sandbox.run(["send", "web_traffic", APACHE_LOG]);
    assert.deepEqual([sent.code, sent.stderr], [0, "10000 accepted, 0 rejected\n"]);
    await sandbox.hasRows(SELECT_2015, expectedWebRows());
    await sandbox.hasRows(
      `select * from web_traffic_by_location where is_closed order by 1, country collate "C", city collate "C"`,
      (await sandbox.json([
        "batch",
        "web_traffic",
        APACHE_LOG,
        "--table",
        "web_traffic_by_location",
        "--format",
        "json",
      ]))
        .filter((row) => row.window_start < "2015-05-20T21:05"),
    );
    assert.match((await start.stop()).stderr, /^Tidemark is running.*'\n\nStopped.\n$/s);
  },
);

testOnBothLogs(
  ["shared"],
  "an old log counts after an event of today, and goes to the late topic",
  async (settings) => {
    await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARTITIONS: "1" });
    await sandbox.start();
    await sandbox.post({ url: "/today" });
    await sandbox.run(["send", "web_traffic", APACHE_LOG]);
    await sandbox.hasRows(SELECT_2015, expectedWebRows());
    await using log = await logOf(sandbox);
    await eventually(async () => assert.equal((await readJsonTopic(log, `${topicOf(settings)}.late`)).length, 10_000));
  },
);

testOnBothLogs(["shared"], "a stop and a kill in the middle of a send change no count", async (settings) => {
  await using sandbox = new Sandbox(settings);
  const log = Deno.readFileSync(APACHE_LOG);
  const input = new TransformStream({}, { highWaterMark: 9 });
  const writer = input.writable.getWriter();
  const send = sandbox.spawn(["send", "web_traffic", "-"], {}, input.readable);
  let start = await sandbox.start();
  for (const [third, signal] of ["SIGINT", "SIGKILL"].entries()) {
    writer.write(log.subarray(third * 800_000, (third + 1) * 800_000));
    await eventually(async () =>
      assert((await sandbox.rows(totalOf("aggregated_web_traffic")))[0].hits > third * 3500)
    );
    await start.stop(signal);
    start = await sandbox.start();
  }
  writer.write(log.subarray(1_600_000));
  writer.close();
  assert.match((await send.ended).stderr, /10000 accepted, 0 rejected\n$/);
  await sandbox.hasRows(SELECT_2015, expectedWebRows());
});

testOnBothLogs(
  [],
  "stages run as separate processes, in any order, and sinks share the embedded Postgres",
  async (settings) => {
    await using sandbox = new Sandbox(settings);
    const generate = sandbox.spawn(["generate", "web_traffic", "--rate", "5000", "--count", "500"]);
    await generate.says(/Waiting for the collector at/);
    const firstSink = await sandbox.spawn(["sink"]).ready();
    const others = await Promise.all(
      [["run", "sink"], ["process"], ["ingest"]].map((args) => sandbox.spawn(args).ready()),
    );
    assert.match((await generate.ended).stderr, /500 accepted/);
    await sandbox.hasRows(totalOf("web_traffic_by_location"), [{ hits: 500 }]);
    for (const { stderr } of others) {
      await eventually(async () =>
        assert.equal((await fetch(`${/http:\/\/[\d.:]+/.exec(stderr)}/readyz`)).status, 200)
      );
    }

    assert.equal((await firstSink.stop()).code, 0);
    await sandbox.post({ url: "/" });
    await sandbox.hasRows(totalOf("web_traffic_by_location"), [{ hits: 501 }]);
  },
);

testOnBothLogs([], "a request that is sent twice counts once, and two equal events twice", async (settings) => {
  await using sandbox = new Sandbox({ ...settings, TIDEMARK_PARQUET_ROLL_AGE: "1s" });
  await sandbox.start();
  const hit = { url: "/", event_time: "2024-01-01" };
  for (const [key, count] of [["a", 2], ["a", 3], ["a", 3], ["b", 1]]) {
    await sandbox.post(Array(count).fill(hit), { headers: { "idempotency-key": key } });
  }
  await eventually(async () => {
    const rows = await sandbox.json(["status", "--json"]);
    assert.deepEqual([rows[0].events, rows[0].repeated, rows.every((row) => row.lag === 0)], [4, 5, true]);
  });
  await sandbox.hasRows(totalOf("aggregated_web_traffic"), [{ hits: 4 }]);
});

test("awkward text loses no hit, and a row that Postgres refuses is a dead letter", async () => {
  await using sandbox = new Sandbox();
  await sandbox.start();
  await sandbox.rows("alter table aggregated_web_traffic add check (referrer <> 'refused')");
  const long = crypto.getRandomValues(new Uint8Array(3000)).toBase64();
  const hits = ["a\0", "a\ud800", "a\udfff", "refused", long, `${long}!`].map((referrer) => ({
    url: "/",
    referrer,
    event_time: "2024-01-01",
  }));
  const select =
    "select referrer, num_hits from aggregated_web_traffic where window_start < '2025-01-01' order by length(referrer)";
  const rowsTimes = (times) =>
    [["a\ufffd", 3], [long, 1], [`${long}!`, 1]].map(([referrer, count]) => ({ referrer, num_hits: count * times }));
  await sandbox.post(jsonLines(hits));
  await sandbox.hasRows(select, rowsTimes(1));
  await sandbox.post(jsonLines([{ url: "/now" }, ...hits]));
  await sandbox.hasRows(select, rowsTimes(2));

  const [letter] = await sandbox.json(["status", "--dead", "--json"]);
  assert.deepEqual([letter.origin.table, JSON.parse(letter.text).referrer], ["aggregated_web_traffic", "refused"]);
  assert.match(letter.reason, /violates check constraint/);
});

test("a Postgres that is not up yet is waited for in one line, and a wrong password is not", async () => {
  await using postgres = new StandalonePostgres();
  await using sandbox = new Sandbox({
    POSTGRES_URL: `jdbc:postgresql://127.0.0.1:${postgres.port}/postgres`,
    POSTGRES_USER: "postgres",
    POSTGRES_PASSWORD: "secret",
  });
  const sink = sandbox.spawn(["sink"]);
  const [readyz] = await sink.says(/http:\S+/);
  await sink.says(/Waiting for Postgres at 127.0.0.1/);
  assert.equal((await fetch(readyz)).status, 503);
  await postgres.start();
  await sink.ready();
  assert.equal(sink.stderr.match(/Waiting/g).length, 1);

  const { code, stderr } = await sandbox.run(["sink"], { POSTGRES_PASSWORD: "wrong" });
  assert.equal(code, 1);
  assert.match(stderr, /password authentication failed.*POSTGRES_PASSWORD.\n$/);
});

test("a send that is interrupted says how far it got", async () => {
  await using sandbox = new Sandbox();
  await sandbox.start();
  const endless = new ReadableStream({
    start: (input) => input.enqueue(new TextEncoder().encode('{"url":"/","event_time":"2024-01-01"}\n'.repeat(2))),
  });
  const send = sandbox.spawn(["send", "web_traffic", "-"], {}, endless);
  await sandbox.hasRows(totalOf("aggregated_web_traffic"), [{ hits: 2 }]);
  assert.equal((await send.stop()).code, 1);
  assert.match(send.stderr, /^2 accepted, 0 rejected\nStopped. Everything up to standard input, line 2 was sent/);
});
