/** Brokers as other people run them: older, secured, or not there. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { KAFKA_VERSIONS, runTool } from "../../scripts/dev/services/install.ts";
import { LOG_CONTRACT } from "../contract/log_contract.ts";
import { Brokers } from "../support/brokers.ts";
import { eventually } from "../support/eventually.ts";
import { Load } from "../support/load.ts";
import { connectTo, openKafka } from "../support/logs.ts";
import { KAFKA_URL, testWith, uniqueName } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";
import { writeReadingsModule } from "../support/readings.ts";
import { Sandbox } from "../support/sandbox.ts";
import { totalOf } from "../support/web_case.ts";

async function runPipeline(brokers, settings) {
  await using sandbox = new Sandbox({ ...settings, TIDEMARK_QUIET_PERIOD: "1s" });
  sandbox.plainKafkaUrl = brokers.url;
  const name = uniqueName("readings");
  await sandbox.start(writeReadingsModule(sandbox, name));
  const load = new Load(sandbox, name);
  await load.send(5000);
  await load.checkExactlyOnce();
}

testWith(["brokers"], `Kafka ${KAFKA_VERSIONS.oldest} keeps the log's contract and runs a pipeline`, async () => {
  await using brokers = new Brokers(1, KAFKA_VERSIONS.oldest);
  await brokers.start();
  await runPipeline(brokers, { KAFKA_URL: brokers.url });
  await using log = openKafka(brokers.url);
  await using other = openKafka(brokers.url);
  for (const check of Object.values(LOG_CONTRACT)) await check(log, other);
});

async function makeCertificates(dir) {
  const path = (name) => join(dir, name);
  const certify = (name, ...more) =>
    runTool("openssl", [
      "req",
      "-x509",
      "-newkey",
      "rsa:2048",
      "-nodes",
      "-days",
      "2",
      "-subj",
      `/CN=${name}`,
      "-keyout",
      path(`${name}.key`),
      "-out",
      path(`${name}.pem`),
      ...more,
    ], "OpenSSL");
  await certify("authority");
  await certify("stranger");
  const extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"];
  await certify("broker", "-CA", path("authority.pem"), "-CAkey", path("authority.key"), ...extensions);
  Deno.writeTextFileSync(
    path("store.pem"),
    ["broker.key", "broker.pem"].map((name) => Deno.readTextFileSync(path(name))).join(""),
  );
  return path;
}

testWith(["brokers", "openssl"], "TLS with a private authority, and SASL PLAIN and SCRAM", async () => {
  await using brokers = new Brokers();
  const path = await makeCertificates(brokers.dir);
  const [tls, secured, unencrypted] = [0, 1, 2].map(() => `127.0.0.1:${reservePort()}`);
  const listeners = `PLAINTEXT://${brokers.url},SSL://${tls},SASL_SSL://${secured},SASL_PLAINTEXT://${unencrypted}`;
  const logins = ["sasl_ssl", "sasl_plaintext"].flatMap((listener) => [
    [
      `listener.name.${listener}.plain.sasl.jaas.config`,
      'org.apache.kafka.common.security.plain.PlainLoginModule required user_me="hunter2";',
    ],
    ...[256, 512].map((
      bits,
    ) => [
      `listener.name.${listener}.scram-sha-${bits}.sasl.jaas.config`,
      "org.apache.kafka.common.security.scram.ScramLoginModule required;",
    ]),
  ]);
  await brokers.start({
    formatArguments: [256, 512].flatMap((bits) => ["--add-scram", `SCRAM-SHA-${bits}=[name=me,password=hunter2]`]),
    properties: {
      "listeners": `${listeners},CONTROLLER://127.0.0.1:${brokers.controllerPorts[0]}`,
      "advertised.listeners": listeners,
      "listener.security.protocol.map":
        "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,SASL_PLAINTEXT:SASL_PLAINTEXT",
      "ssl.keystore.type": "PEM",
      "ssl.keystore.location": path("store.pem"),
      "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
      ...Object.fromEntries(logins),
    },
  });

  const login = { KAFKA_USERNAME: "me", KAFKA_PASSWORD: "hunter2" };
  const both = { KAFKA_URL: `ssl://${secured}`, KAFKA_CA_FILE: path("authority.pem"), ...login };
  await runPipeline(brokers, { KAFKA_URL: tls, KAFKA_CA_FILE: path("authority.pem") });
  await runPipeline(brokers, both);
  await runPipeline(brokers, { ...both, KAFKA_SASL_MECHANISM: "SCRAM-SHA-512" });
  await runPipeline(brokers, { KAFKA_URL: unencrypted, ...login, KAFKA_SASL_MECHANISM: "scram-sha-256" });

  await using sandbox = new Sandbox(both);
  for (
    const [settings, message] of [
      [{ KAFKA_CA_FILE: undefined }, /Cannot trust the certificate.*KAFKA_CA_FILE/],
      [{ KAFKA_CA_FILE: path("stranger.pem") }, /Cannot trust the certificate/],
      [{ KAFKA_URL: secured.replace("127.0.0.1", "localhost") }, /Cannot trust the certificate/],
      [{ KAFKA_PASSWORD: "hunter3" }, /authentication failed.*KAFKA_PASSWORD/i],
      [{ KAFKA_PASSWORD: "hunter3", KAFKA_SASL_MECHANISM: "scram-sha-512" }, /authentication failed.*KAFKA_PASSWORD/i],
    ]
  ) {
    const { code, stderr } = await sandbox.run(["status"], settings);
    assert.match(stderr, message);
    assert(code === 1 && !stderr.includes("hunter") && !stderr.includes("    at "), stderr);
  }
});

testWith(["brokers"], "a Kafka that is not up is waited for in one line, while the collector answers 503", async () => {
  await using brokers = new Brokers();
  await using sandbox = new Sandbox({ KAFKA_URL: brokers.url });
  const start = sandbox.spawn(["start"]);
  const checkUnavailable = async () => {
    const { status, headers } = await sandbox.post({ url: "/refused" });
    assert.deepEqual([status, headers.get("retry-after")], [503, "1"]);
    await eventually(async () => assert.equal((await fetch(`${sandbox.url}/readyz`)).status, 503));
    assert.equal((await fetch(`${sandbox.url}/healthz`)).status, 200);
  };
  await start.says(/^Waiting for Kafka at 127.0.0.1/);
  await checkUnavailable();
  await brokers.start();
  await start.ready();
  assert.equal(start.stderr.match(/Waiting/g).length, 1);
  assert.equal((await sandbox.post({ url: "/" })).status, 200);

  await brokers.kill(0);
  await checkUnavailable();
  await brokers.startNode(0);
  await eventually(async () => assert.equal((await sandbox.post({ url: "/" })).status, 200));
  await sandbox.hasRows(totalOf("aggregated_web_traffic"), [{ hits: 2 }]);

  await brokers.kill(0);
  assert.equal((await start.stop()).code, 0);
});

testWith(["kafka"], "an idle connection does not spin on a negative timer", async () => {
  await using sandbox = new Sandbox({ KAFKA_URL });
  const { code, stderr } = await sandbox.run(["status"]);
  assert.equal(code, 0);
  assert.doesNotMatch(stderr, /Timeout/);
});

testWith(["kafka"], "a compacted source topic gets a warning, and no replay", async () => {
  await using sandbox = new Sandbox({ KAFKA_URL, KAFKA_TOPIC: uniqueName("compacted") });
  using cluster = connectTo(KAFKA_URL);
  const configEntries = [{ name: "cleanup.policy", value: "compact,delete" }];
  const topics = [{ topic: sandbox.settings.KAFKA_TOPIC, configEntries }];
  await cluster.askAnyBroker(
    "admin",
    (to) => to.call((broker) => broker.createTopics({ topics, timeout: 30_000 }), 30_000),
  );
  await (await sandbox.start()).says(/is compacted: events that Kafka removes/);
  const { code, stderr } = await sandbox.run(["replay", "web_traffic"]);
  assert.equal(code, 1);
  assert.match(stderr, /^Cannot replay: the topic compacted_\w+ is compacted/);
});

testWith(["brokers"], "topics are not made with fewer replicas because the cluster is still starting", async () => {
  await using brokers = new Brokers();
  await brokers.start({ properties: { "offsets.topic.replication.factor": 3 } });
  await using sandbox = new Sandbox({ KAFKA_URL: brokers.url });
  await sandbox.spawn(["ingest"]).says(/Waiting for Kafka.*3 brokers are needed/);
  await sandbox.spawn(["ingest", "--port", "0", "--replication-factor", "1"]).ready();
});
