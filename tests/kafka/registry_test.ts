import assert from "node:assert/strict";
import { join } from "node:path";
import { recordsOf } from "../../log/mod.ts";
import { pythonPeersPath } from "../../scripts/dev/services/install.ts";
import { eventually } from "../support/eventually.ts";
import { logOf, NEVER } from "../support/logs.ts";
import { testOnBothLogs, testWith, uniqueName } from "../support/needs.ts";
import { serveRegistry } from "../support/registry.ts";
import { Sandbox } from "../support/sandbox.ts";

async function confluent(sandbox, ...args) {
  const { code, stdout, stderr } = await sandbox.spawnProgram(pythonPeersPath(), [
    join(import.meta.dirname, "registry_peer.py"),
    ...args,
  ]).ended;
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout);
}

const ORDERS = (name) =>
  `import { decimal, pipeline, postgresTable, source, timestamp, z } from "tidemark";
  const schema = z.object({
    id: z.union([z.string(), z.int().transform(String)]).pipe(z.string()), at: timestamp(), price: decimal(2).nullish(),
    place: z.object({ city: z.string() }).nullish(), day: z.string().nullish(),
  });
  export default pipeline("${name}", [source("${name}", { schema, time: "at", lateness: "1s" }).to(postgresTable("orders"))]);`;

testOnBothLogs(
  ["peers"],
  "Confluent's records are read in old and new versions, and an outage makes no dead letter",
  async (settings) => {
    await using registry = serveRegistry({ login: "me:p@ss" });
    const url = registry.url.replace("//", "//me:p%40ss@");
    await using sandbox = new Sandbox({ ...settings, SCHEMA_REGISTRY_URL: url });
    const name = uniqueName("orders");
    const pipelines = ["--pipelines", sandbox.write("orders.ts", ORDERS(name))];
    const written = (await confluent(sandbox, url, "write", name)).map((text) => Uint8Array.fromBase64(text));
    const endless = Uint8Array.from([...written[1].subarray(0, -6), 0xfe, 0xff, 0xff, 0xff, 0x0f]);
    const bad = [written[0].subarray(0, -1), endless, Uint8Array.of(0, 0, 0, 0, 99, 1)];
    const plain = new TextEncoder().encode('{"id": 4, "at": "2024-01-01T00:00:01.250Z"}');

    registry.answer = () => new Response("no such page", { status: 404 });
    const running = await sandbox.start(pipelines);
    await using log = await logOf(sandbox);
    await log.append({ topic: name, partition: 0, records: [...written, ...bad, plain].map((value) => ({ value })) });
    await running.says(/Waiting for the schema registry at http:..127[^@]*: it answered 404/);
    registry.answer = () => Response.json({ error_code: 50001, message: "Error in the backend" }, { status: 500 });
    const asked = registry.requests;
    await eventually(() => assert(registry.requests > asked + 1));
    assert.deepEqual(await sandbox.json(["status", "--dead", "--json", ...pipelines]), []);

    registry.answer = undefined;
    const row = { at: "2024-01-01T00:00:01.250Z", price: null, place: null, day: null };
    const expected = [
      { ...row, id: "2", price: "-0.05", place: { city: "Évry" }, day: "2024-01-01" },
      ...["3", "4", "9223372036854775807"].map((id) => ({ ...row, id })),
    ];
    await sandbox.hasRows("select * from orders order by id", expected);
    assert.deepEqual((await sandbox.json(["status", "--dead", "--json", ...pipelines])).map(({ reason }) => reason), [
      "not Avro of its schema: it is cut short",
      "not Avro of its schema: it is cut short",
      "the schema registry has no schema 99",
    ]);

    const replay = (settings) => sandbox.run(["replay", name, ...pipelines], settings);
    assert.match((await replay({ SCHEMA_REGISTRY_URL: "" })).stderr, /need SCHEMA_REGISTRY_URL/);
    assert.equal((await replay()).stdout, "orders: replaced 4 rows with 4\n");
  },
);

testWith(
  ["peers"],
  "generate writes what Confluent reads, and what is read without a registry can be resent",
  async () => {
    await using registry = serveRegistry();
    await using sandbox = new Sandbox();
    const withRegistry = { SCHEMA_REGISTRY_URL: registry.url };
    const sources = ["web_traffic", "velib", "sensors", "clicks", "purchases"];
    for (const source of sources) {
      for (const encoding of ["avro", "json-schema"]) {
        const { stderr } = await sandbox.run([
          "generate",
          source,
          "--encoding",
          encoding,
          "--count",
          "20",
          "--rate",
          "9999",
        ], withRegistry);
        assert.match(stderr, /^20 accepted, 0 rejected$/m);
      }
    }
    await using log = await logOf(sandbox);
    const { batches } = await log.fetch({ topic: "sensor_events", partition: 0 }, 0, NEVER);
    const values = recordsOf(batches, 0).map((record) => record.value().toBase64()).toArray();
    const read = await confluent(sandbox, registry.url, "read", "sensor_events", ...values);
    assert.equal(read.filter(({ device_id }) => /^[A-Z]+-\d+$/.test(device_id)).length, 40);

    const hasCounts = (events, dead) =>
      eventually(async () => {
        const rows = (await sandbox.json(["status", "--json"])).filter(({ stage }) => stage === "source");
        assert.deepEqual(rows.map((row) => [row.events, row.dead]), sources.map(() => [events, dead]));
      });
    const without = sandbox.spawn(["process"]);
    await hasCounts(0, 40);
    assert.match((await sandbox.run(["status", "--dead"])).stdout, /set SCHEMA_REGISTRY_URL/);
    await without.stop();
    sandbox.spawn(["process"], withRegistry);
    await sandbox.run(["status", "--resend"], withRegistry);
    await hasCounts(40, 0);
  },
);

testWith(
  ["peers"],
  "what Confluent's Protobuf serializer writes is read, by the place of its message in the file",
  async () => {
    await using registry = serveRegistry();
    await using sandbox = new Sandbox({ SCHEMA_REGISTRY_URL: registry.url });
    const pipelines = ["--pipelines", sandbox.write("orders.ts", ORDERS("orders"))];
    const written = (await confluent(sandbox, registry.url, "protobuf", "orders")).map((text) =>
      Uint8Array.fromBase64(text)
    );
    // The serializer registers a compiled descriptor, and a real registry answers with that as text.
    registry.schemas.at(-1).schema = `syntax = "proto3"; package shop; import "google/protobuf/timestamp.proto";
    message Place { string city = 1; }
    message Events { message Order { int64 id = 1; google.protobuf.Timestamp at = 2; float price = 3; Place place = 4; } }`;
    await sandbox.start(pipelines);
    await using log = await logOf(sandbox);
    await log.append({
      topic: "orders",
      partition: 0,
      records: [written[0].subarray(0, -1), ...written].map((value) => ({ value })),
    });
    const row = { at: "2024-01-01T00:00:01.250Z", day: null };
    await sandbox.hasRows("select * from orders order by id", [
      { ...row, id: "0", price: "0", place: null },
      { ...row, id: "9223372036854775807", price: "0.1", place: { city: "Évry" } },
    ]);
    const [letter] = await sandbox.json(["status", "--dead", "--json", ...pipelines]);
    assert.match(letter.reason, /^not Protobuf of its schema/);
  },
);
