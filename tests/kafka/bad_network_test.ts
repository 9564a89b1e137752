/** A real broker behind a proxy that loses and damages its answers. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connect, createServer } from "node:net";
import { systemClock } from "../../support/clock.ts";
import { UnavailableError } from "../../support/errors.ts";
import { Brokers } from "../support/brokers.ts";
import { eventually } from "../support/eventually.ts";
import { NEVER, openKafka, readTopic, records } from "../support/logs.ts";
import { KAFKA_URL, testWith, uniqueName } from "../support/needs.ts";
import { reservePort } from "../support/ports.ts";

const [PRODUCE, FETCH, END_TXN] = [0, 1, 26];

/** `sabotage` maps a request's API key to what happens, once, to its answer. */
function startProxy(port, brokerPort) {
  const proxy = { sabotage: new Map(), requests: [], [Symbol.dispose]: () => server.close() };
  const onFrames = (socket, onFrame) => {
    let pending = Buffer.alloc(0);
    socket.on("data", (data) => {
      pending = Buffer.concat([pending, data]);
      for (
        let size;
        pending.length >= 4 && pending.length >= (size = 4 + pending.readInt32BE());
        pending = pending.subarray(size)
      ) {
        onFrame(pending.subarray(0, size));
      }
    });
  };
  const server = createServer((client) => {
    const broker = connect(brokerPort, "127.0.0.1");
    const asked = [];
    for (const socket of [client, broker]) {
      socket.on("error", () => {}).on("close", () => [client, broker].forEach((end) => end.destroy()));
    }
    onFrames(client, (frame) => {
      for (const list of [asked, proxy.requests]) list.push(frame.readInt16BE(4));
      broker.write(frame);
    });
    onFrames(broker, (frame) => {
      const apiKey = asked.shift();
      const fate = proxy.sabotage.get(apiKey);
      proxy.sabotage.delete(apiKey);
      if (fate === "lost") return client.destroy();
      if (fate === "damaged") frame[frame.length - 1] ^= 1;
      client.write(frame);
    });
  }).listen(port, "127.0.0.1");
  return proxy;
}

testWith(["brokers"], "lost and damaged answers neither repeat nor corrupt a record", async () => {
  await using brokers = new Brokers();
  const [proxyPort, innerPort] = [reservePort(), reservePort()];
  using proxy = startProxy(proxyPort, brokers.ports[0]);
  await brokers.start({
    properties: {
      "listeners": `PLAINTEXT://${brokers.url},INNER://127.0.0.1:${innerPort},CONTROLLER://127.0.0.1:${
        brokers.controllerPorts[0]
      }`,
      "advertised.listeners": `PLAINTEXT://127.0.0.1:${proxyPort},INNER://127.0.0.1:${innerPort}`,
      "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,INNER:PLAINTEXT,CONTROLLER:PLAINTEXT",
      "inter.broker.listener.name": "INNER",
    },
  });
  await using log = openKafka(`127.0.0.1:${proxyPort}`);
  const at = { topic: (await log.ensureTopic({ name: "t", kind: "source", partitions: 1 })).name, partition: 0 };
  const write = (value) => ({ ...at, records: records(value) });
  const sent = (apiKey) => proxy.requests.filter((key) => key === apiKey).length;
  await log.append(write("first"));

  proxy.sabotage.set(FETCH, "damaged");
  await assert.rejects(log.fetch(at, 0, NEVER), /t\[0\]: The record batch at offset 0 fails its CRC check/);

  const producesBefore = sent(PRODUCE);
  proxy.sabotage.set(PRODUCE, "lost");
  await log.append(write("appended"));
  const writer = await log.fence("task");
  proxy.sabotage.set(PRODUCE, "lost");
  await writer.commit([write("committed")]);
  assert(sent(PRODUCE) >= producesBefore + 4);

  const endsBefore = sent(END_TXN);
  proxy.sabotage.set(END_TXN, "lost");
  await assert.rejects(writer.commit([write("in doubt")]), UnavailableError);
  assert.equal(sent(END_TXN), endsBefore + 1, "an unanswered EndTxn is not sent again");
  await (await log.fence("task")).commit([write("last")]);
  await eventually(async () =>
    assert.deepEqual(await readTopic(log, "t"), ["first", "appended", "committed", "in doubt", "last"])
  );
});

testWith(["kafka"], "commits in a row start their back-off low", async () => {
  const delaysMs = [];
  const clock = {
    ...systemClock,
    setTimer: (delayMs, callback) => (delaysMs.push(delayMs), systemClock.setTimer(delayMs, callback)),
  };
  await using log = openKafka(KAFKA_URL, { clock });
  const at = {
    topic: (await log.ensureTopic({ name: uniqueName("t"), kind: "result", partitions: 1 })).name,
    partition: 0,
  };
  const writer = await log.fence(uniqueName("task"));
  for (let commit = 0; commit < 50; commit++) await writer.commit([{ ...at, records: records("a") }]);
  assert.equal(Math.min(...delaysMs), 2);
  await eventually(async () => assert.equal((await readTopic(log, at.topic)).length, 50));
});
